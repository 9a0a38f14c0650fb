// Resampling at arbitrary positions on the CPU, by direct taps or by bricks of jets.
#pragma once

#include "../job.h"
#include "team.h"

namespace gh::cpu {

constexpr int kMaxAxes = 32;

struct Kind {
  int ndim, terms, multiplicity, radius, rule;
};

template <class T>
struct CpuJob : Job<T, Int64, kMaxAxes, kMaxAxes> {
  Kind kind;
  int output_ndim;
  Int64 count;  // of points
};

template <class T>
bool copies_wide_integers(const CpuJob<T>& job) {
  return (job.kind.terms == 1 || job.kind.rule == kLabels) && job.source.dtype >= kInt64;
}

// In the order of Method in gpuhermite/_plan.py.
enum Method : int { kAutomatic, kJets, kTaps };

// Splits a number in C order into an index over the first `ndim` axes of `shape`.
inline void unravel(Int64 flat, const Int64* shape, int ndim, Int64* index) {
  for (int a = ndim - 1; a > 0; --a) {
    index[a] = flat % shape[a];
    flat /= shape[a];
  }
  if (ndim > 0) index[0] = flat;
}

// Roughly the cycles that one point of one channel takes by taps.
double tap_cycles(Kind kind);

// Evaluates points [begin, end) by taps, on the calling thread.
template <class T>
void resample_by_taps(const CpuJob<T>& job, Int64 begin, Int64 end);

template <class T>
void resample(const CpuJob<T>& job, int method, Team& team);

}  // namespace gh::cpu
