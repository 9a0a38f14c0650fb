// The CPU's entry points for separable *passes*, which resample one axis at a time from tables of
// weights. Maps along the axes, antialiasing and conversions of type all run this way.
//
// The index kFill stands for `cval`, the constant outside the source.
#pragma once

#include <vector>

#include "../team.h"

namespace gh::cpu {

// Output i of the axis is the sum over k of weights[i, k] * source[nodes[first[i] + k]].
template <class T>
struct PassAxis {
  const Int64 *first, *nodes;  // a node is an index of the source, or kFill
  const T* weights;
  Int64 length, width;
  Int64 source_stride, output_stride;  // in bytes
};

// A source, an output, and the table of weights for each axis. Strides are in bytes.
template <class T>
struct PassJob {
  const char* source;
  char* output;
  std::vector<PassAxis<T>> axes;
  Int64 channels, source_channel_stride, output_channel_stride;
  int source_dtype, output_dtype;
  T cval;
};

// Fills the job's output. Samples of zero weight are left out, and sums of finite samples saturate.
// Returns whether any non-finite sample may have been met.
template <class T>
bool run_passes(const PassJob<T>& job, Team& team);

// Does the same, up to several times faster. Returns false, with the output undefined, if the job
// does not suit or if it met a non-finite sample. The caller then falls back on run_passes.
// `shrinks` says that the filters have many taps, as in antialiasing, and that no axis grows.
template <class T>
bool try_band_passes(const PassJob<T>& job, bool shrinks, Team& team);

}  // namespace gh::cpu
