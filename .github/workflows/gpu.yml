name: GPU

on:
  workflow_dispatch:
    inputs:
      runner:
        description: The label of a Linux runner with an NVIDIA GPU and its driver
        required: true
        default: gpu

permissions:
  contents: read

jobs:
  gpu:
    runs-on: ${{ inputs.runner }}
    timeout-minutes: 120
    defaults:
      run:
        shell: bash # with pipefail, so that `tee` hides no failure
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - name: Find the GPU
        run: nvidia-smi | tee nvidia-smi.txt
      - name: Install, and run the tests
        run: ./run test 2>&1 | tee tests.txt
      # Without a usable GPU the tests would pass in the emulation. This step would not.
      - name: Check every kernel
        if: ${{ !cancelled() }}
        run: .venv/bin/gpuhermite info --check 2>&1 | tee check.txt
      - name: Benchmark
        if: ${{ !cancelled() }}
        run: .venv/bin/python bench/gpu.py 2>&1 | tee benchmark.txt
      - uses: actions/upload-artifact@v4
        if: ${{ !cancelled() }}
        with:
          name: gpu-run
          path: |
            nvidia-smi.txt
            tests.txt
            check.txt
            benchmark.txt
