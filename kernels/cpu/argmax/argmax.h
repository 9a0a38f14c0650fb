// The best class at each point of a resized grid, without the resized scores.
#pragma once

#include "../../core/argmax.h"
#include "../team.h"

namespace gh::cpu {

template <class T>
void resize_argmax(const ArgmaxJob<T>& job, Team& team);

}  // namespace gh::cpu
