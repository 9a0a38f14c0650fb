"""The back ends of this machine."""

from .._backends import extension
from .._backends.cpu import usable_cpus


def describe_cpu() -> str:
    return f"instruction set {extension.chosen_instruction_set()}, {usable_cpus()} threads"


def usable_instruction_sets() -> list[str]:
    return extension.instruction_sets()


def find_gpus() -> tuple[list[str], str]:
    """The usable GPUs, or none and the reason."""
    from .._backends.cuda import describe_gpus

    try:
        return describe_gpus(), "there is no GPU"
    except RuntimeError as error:
        return [], str(error)
