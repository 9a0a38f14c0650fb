// Resampling at arbitrary positions on the CPU, by direct taps or by bricks of jets.
#pragma once

#include "../../core/job.h"
#include "../axes.h"
#include "../team.h"

namespace gh::cpu {

struct Kind {
  int ndim, terms, multiplicity, radius, rule;
};

template <class T>
struct CpuJob : Job<T, Int64, kMaxAxes, kMaxAxes> {
  Kind kind;
  int output_ndim;
  Int64 count;        // of points
  bool fills = true;  // whether points outside the source get `cval`, or are left alone
};

template <class T>
bool copies_wide_integers(const CpuJob<T>& job) {
  return (job.kind.terms == 1 || job.kind.rule == kLabels) && job.source.dtype >= kInt64;
}

enum Method : int { kAutomatic, kJets, kTaps };

// Roughly the cycles that one point of one channel takes by taps.
double tap_cycles(Kind kind);

// Evaluates points [begin, end) by taps, on the calling thread.
template <class T>
void resample_by_taps(const CpuJob<T>& job, Int64 begin, Int64 end);

// Returns the method that it took.
template <class T>
Method resample(const CpuJob<T>& job, Method method, Team& team);

}  // namespace gh::cpu
