// The CPU's entry point for the B-spline prefilter, which the bindings call.
#pragma once

#include "../../core/prefilter.h"
#include "../team.h"

namespace gh::cpu {

// Turns the job's array into B-spline coefficients along its middle axis, in place.
template <class T>
void run_prefilter(const PrefilterJob<T>& job, Team& team);

}  // namespace gh::cpu
