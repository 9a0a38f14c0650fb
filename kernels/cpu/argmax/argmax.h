// The CPU's entry point for resize_argmax, which the bindings call.
#pragma once

#include "../../core/argmax.h"
#include "../team.h"

namespace gh::cpu {

// Writes the best class at each point of a resized grid, without storing the resized scores. The
// best is the one whose linearly interpolated score is the largest.
template <class T>
void resize_argmax(const ArgmaxJob<T>& job, Team& team);

}  // namespace gh::cpu
