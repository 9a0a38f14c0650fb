// New video frames, a vector of pixels at a time.
#pragma once

#include "../../core/blend.h"
#include "../team.h"

namespace gh::cpu {

template <class T>
void blend_frames(const BlendJob<T>& job, Team& team);

}  // namespace gh::cpu
