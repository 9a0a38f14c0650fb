// HermiteSpline at scattered points.
#pragma once

#include "../rectilinear.h"
#include "resample.h"

namespace gh::cpu {

template <class T>
struct CpuSplineJob : SplineJob<T, kMaxAxes> {
  int ndim;
  bool gradient;
  bool uniform;  // every node has its axis's full multiplicity
};

template <class T>
void evaluate_spline(const CpuSplineJob<T>& job, Team& team);

}  // namespace gh::cpu
