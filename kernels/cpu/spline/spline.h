// The CPU's entry points for evaluating a HermiteSpline at scattered points, which the bindings
// call.
//
// A HermiteSpline interpolates given values and derivatives on an uneven grid. A *window* is the
// nodes that one polynomial piece passes through, and its *terms* are their data. A node's
// *multiplicity* is the number of its terms on one axis: the value and each derivative. A *node* is
// a sample's place on the grid.
#pragma once

#include "../../core/rectilinear.h"
#include "../axes.h"
#include "../team.h"

namespace gh::cpu {

// A SplineJob, with what CUDA kernels have as template parameters.
template <class T>
struct CpuSplineJob : SplineJob<T, kMaxAxes> {
  int ndim;
  bool gradient;
  // [term][power]: the basis of the cell [0, 1] if all windows have two nodes of one multiplicity,
  // up to kMaxMultiplicity. Otherwise null.
  const double* unit_cell;
};

// Evaluates points [begin, end) on the calling thread.
template <class T>
using SplineEvaluator = void (*)(const CpuSplineJob<T>& job, Int64 begin, Int64 end);

// Returns the SIMD evaluator for a job, or null if it needs the general one.
template <class T>
SplineEvaluator<T> cell_evaluator_for(const CpuSplineJob<T>& job);

// Fills the job's output with the spline's values, or its gradients, at all points.
template <class T>
void evaluate_spline(const CpuSplineJob<T>& job, Team& team);

}  // namespace gh::cpu
