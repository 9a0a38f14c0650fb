// The CPU's entry point for making video frames, which the bindings call.
#pragma once

#include "../../core/blend.h"
#include "../team.h"

namespace gh::cpu {

// Fills the job's output with a frame between its two frames.
template <class T>
void blend_frames(const BlendJob<T>& job, Team& team);

}  // namespace gh::cpu
