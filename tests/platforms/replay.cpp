// Runs recorded jobs on the CPU kernels, where there is no Python: replay JOBS RESULTS.
// check.py writes the jobs, as 64-bit numbers and arrays in the order in which they are read here.
#include <cstring>
#include <deque>
#include <fstream>
#include <vector>

#include "../../kernels/cpu/blend/blend.h"
#include "../../kernels/cpu/passes/passes.h"
#include "../../kernels/cpu/prefilter/prefilter.h"
#include "../../kernels/cpu/processor.h"
#include "../../kernels/cpu/sample/resample.h"

using namespace gh;
using namespace gh::cpu;

namespace {

enum JobKind { kEnd, kPoints, kPasses, kPrefilter, kBlend };

struct Array {
  int dtype;
  std::vector<Int64> shape, strides;
  std::vector<char> bytes;

  template <class T>
  T* as() {
    return reinterpret_cast<T*>(bytes.data());
  }
};

class Jobs {
 public:
  explicit Jobs(const char* path) : file_(path, std::ios::binary) {
    file_.exceptions(std::ios::failbit);
  }

  template <class T = int>
  T number() {
    double value;
    file_.read(reinterpret_cast<char*>(&value), sizeof(value));
    return static_cast<T>(value);
  }

  Array& array() {
    Array& array = arrays_.emplace_back();
    array.dtype = number();
    for (int left = number(); left > 0; --left)
      array.shape.push_back(number()), array.strides.push_back(number());
    array.bytes.resize(number());
    file_.read(array.bytes.data(), array.bytes.size());
    return array;
  }

 private:
  std::ifstream file_;
  std::deque<Array> arrays_;
};

template <class T>
void run_points(Jobs& jobs, Array& output, Team& team) {
  CpuJob<T> job{};
  Array &source = jobs.array(), &matrix = jobs.array(), &field = jobs.array();
  std::memcpy(&job.basis, jobs.array().bytes.data(), sizeof(job.basis));
  const int ndim = static_cast<int>(source.shape.size()) - 1;
  job.kind = {ndim, jobs.number(), jobs.number(), jobs.number(), jobs.number()};
  job.source = {source.bytes.data(),  jobs.number<double>(), {},           source.shape[ndim],
                source.strides[ndim], source.dtype,          jobs.number()};
  job.output = {output.bytes.data(), {}, output.strides[0], output.strides[1], output.dtype};
  job.count = output.shape[0];
  job.contain_non_finite = jobs.number();
  job.positions.padding = jobs.number();
  job.positions.has_matrix = !matrix.bytes.empty();
  job.positions.field = field.bytes.empty() ? nullptr : field.bytes.data();
  job.positions.field_axis_stride = field.strides[0], job.positions.field_stride = field.strides[1];
  job.positions.field_dtype = field.dtype;
  const int margin = fold_margin(job.source.mode, reach_of(job.kind)),
            columns = job.output_ndim = jobs.number();
  for (int j = 0; j < columns; ++j)
    job.output.shape[j] = jobs.number(), job.positions.origin[j] = jobs.number<double>();
  for (int a = 0; a < ndim; ++a) {
    const Int64 length = source.shape[a];
    job.source.axes[a] = {length, 0, length, source.strides[a], -margin, length - 1 + margin};
    job.positions.tolerance[a] = jobs.number<double>();
    job.clip_radii[a] = jobs.number();
    if (!job.positions.has_matrix) continue;
    const double* row = matrix.as<double>() + a * (columns + 1);
    std::memcpy(job.positions.matrix[a], row, columns * sizeof(double));
    job.positions.offset[a] = row[columns];
  }
  job.clips = job.clip_radii[0] && job.kind.rule != kClip;
  resample(job, kAutomatic, team);
}

template <class T>
void run_tables(Jobs& jobs, Array& output, Team& team) {
  Array& source = jobs.array();
  const int ndim = static_cast<int>(source.shape.size()) - 1;
  PassJob<T> job{source.bytes.data(), output.bytes.data(),  {},
                 source.shape[ndim],  source.strides[ndim], output.strides[ndim],
                 source.dtype,        output.dtype,         jobs.number<T>()};
  for (int a = 0; a < ndim; ++a) {
    Array &first = jobs.array(), &nodes = jobs.array(), &weights = jobs.array();
    job.axes.push_back({first.as<Int64>(), nodes.as<Int64>(), weights.as<T>(), weights.shape[0],
                        weights.shape[1], source.strides[a], output.strides[a]});
  }
  if (!try_band_passes(job, jobs.number(), team)) run_passes(job, team);
}

template <class T>
void run_filter(Jobs& jobs, Array& lines, Team& team) {
  PrefilterJob<T> job{lines.as<T>(),
                      lines.shape[0],
                      lines.shape[1],
                      lines.shape[2],
                      {jobs.number<T>(), jobs.number<T>()},
                      jobs.number(),
                      jobs.number()};
  run_prefilter(job, team);
}

template <class T>
void run_blend(Jobs& jobs, Array& output, Team& team) {
  const auto frame = [&] { return jobs.array().as<T>(); };
  const BlendJob<T> job{{frame(), frame()},  jobs.array().as<T>(), jobs.array().as<T>(),
                        output.bytes.data(), jobs.number(),        jobs.number(),
                        jobs.number(),       jobs.number(),        jobs.number(),
                        jobs.number(),       output.dtype};
  blend_frames(job, team);
}

template <class T>
void run(int kind, Jobs& jobs, Array& output, Team& team) {
  const auto runner = kind == kPoints      ? run_points<T>
                      : kind == kPasses    ? run_tables<T>
                      : kind == kPrefilter ? run_filter<T>
                                           : run_blend<T>;
  runner(jobs, output, team);
}

}  // namespace

int main(int, char** arguments) {
#if defined(__AVX2__)
  if (!has_avx2()) return 2;
#endif
  Jobs jobs(arguments[1]);
  std::ofstream results(arguments[2], std::ios::binary);
  while (const int kind = jobs.number()) {
    const bool is_wide = jobs.number();
    Array& output = jobs.array();
    Team team(4, [] {});
    (is_wide ? run<double> : run<float>)(kind, jobs, output, team);
    results.write(output.bytes.data(), output.bytes.size());
  }
}
