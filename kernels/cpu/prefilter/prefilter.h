// The B-spline prefilter along one axis of an array.
#pragma once

#include "../../core/prefilter.h"
#include "../team.h"

namespace gh::cpu {

template <class T>
void run_prefilter(const PrefilterJob<T>& job, Team& team);

}  // namespace gh::cpu
