// The lists that say which tiles of the output fall in which box of the source, for a job whose
// derivatives do not fit in memory at once. list_tiles.cu fills them, and evaluate_jets.cu reads
// them.
//
// A *tile* is the outputs of one block of threads, and a *box* is a part of the source whose
// derivatives do fit.
#pragma once

#include "../launch.cuh"

namespace gh::cuda {

// A tile that touches more boxes than this is on a list of its own, which every box goes through.
[[maybe_unused]] constexpr int kBoxesOfATile = 4;
[[maybe_unused]] constexpr int kNoBox = -1;

// There is a list for each box, and then the common one. They lie end to end in `entries`.
struct TileLists {
  int* lengths;
  Int64* starts;
  int* entries;
  int box_count;
};

}  // namespace gh::cuda
