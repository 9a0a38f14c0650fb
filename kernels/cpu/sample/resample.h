// The CPU's entry points for resampling at arbitrary positions, and the job that they take.
//
// A point is evaluated by *taps*, straight from the source's samples, or from *jets*, the values
// and derivatives at the samples' places (the *nodes*), which are built first.
//
// The rule kClip clamps results to the range of the samples near them (core/clip.h). Positions come
// from a *matrix* that maps output indices to source coordinates, from a *field* (an array of
// coordinates or displacements), or from their sum. A *point* is a position in the source, held as
// its *cell* (the box between neighbouring samples) and its *fraction* of the way across that on
// each axis. `cval` is the constant that stands for what lies outside the source.
#pragma once

#include "../../core/job.h"
#include "../axes.h"
#include "../team.h"

namespace gh::cpu {

// The number of axes, and the shape of the basis (core/basis.h): a point's weights on one axis, how
// many of those belong to one node, the radius of the derivative filters, and the Rule.
struct Kind {
  int ndim, terms, multiplicity, radius, rule;
};

// A Job (core/job.h), with the sizes that CUDA kernels have as template parameters.
template <class T>
struct CpuJob : Job<T, Int64, kMaxAxes, kMaxAxes> {
  Kind kind;
  int output_ndim;
  Int64 count;  // of points
  // Whether it clamps its results as it goes. Its source then holds samples, not coefficients.
  bool clips = false;
  bool is_surface = false;  // the output has fewer axes than the source, but more than one
  bool fills = true;        // whether points outside the source get `cval`, or are left alone
};

// Tells whether the job must copy 64-bit integers exactly, which no float holds.
template <class T>
bool copies_wide_integers(const CpuJob<T>& job) {
  return (job.kind.terms == 1 || job.kind.rule == kLabels) && job.source.dtype >= kInt64;
}

// The way to evaluate that is asked for, or that was taken. kAutomatic asks for the cheapest.
enum Method : int { kAutomatic, kJets, kTaps };

// Returns roughly the cycles that one point of one channel takes by taps.
double tap_cycles(Kind kind);

// Evaluates points [begin, end) by taps, on the calling thread.
template <class T>
void resample_by_taps(const CpuJob<T>& job, Int64 begin, Int64 end);

// Applies kClip to the results of one point, which are at `to`.
template <class T>
void clip_channels(const CpuJob<T>& job, const Point<T, Int64, kMaxAxes>& point, char* to);

// Finds the point for output number `flat`. Returns false where the result is `cval`.
template <class T>
bool locate_flat(const CpuJob<T>& job, Int64 flat, Point<T, Int64, kMaxAxes>& point) {
  Int64 index[kMaxAxes];
  unravel(flat, job.output.shape, job.output_ndim, index);
  return locate(job.kind, job, index, job.output_ndim, flat, point);
}

// Clamps an output that is already filled, where the map only scales and shifts each axis. Returns
// false, with nothing done, for any other job.
template <class T>
bool try_aligned_clip(const CpuJob<T>& job, Team& team);

// Evaluates the job from jets, which it builds one axis at a time for the cells that have points.
// That serves any number of axes. Returns false, with nothing done, if the jets would take too much
// memory or more than `most_cycles`.
template <class T>
bool try_cell_tree(const CpuJob<T>& job, double most_cycles, Team& team);

// Fills the job's output. Returns kTaps if all of it went by taps, and otherwise kJets.
template <class T>
Method resample(const CpuJob<T>& job, Method method, Team& team);

}  // namespace gh::cpu
