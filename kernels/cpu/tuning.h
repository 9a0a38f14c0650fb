// The tuning constants of the CPU kernels, in one place. None depends on the number of threads, so
// neither do results.
//
// A *brick* is a cache-sized box of the source. Its *table* holds its *jets*, the values and
// derivatives at its samples, and its *halo* is the samples around it that the derivative filters
// read. A *run* is consecutive output points in one brick, and a *part* is the stretch of the
// output that one task sorts into runs. *Taps* read the source directly, and the *cell tree* builds
// jets only around the points. A *push* is the transpose of sampling, and a *pass* resamples one
// axis. A *node* is a sample's place on the grid.
#pragma once

#include "../core/scalar.h"

namespace gh::cpu::tuning {

// A brick's table should stay in L2 beside the samples that it is made from.
constexpr Int64 kBrickBytes = 320 << 10;
// In three dimensions and more, a smaller halo is worth jets that spill into L3.
constexpr Int64 kVolumeBrickBytes = 1280 << 10;
// A slice through a volume meets few of a brick's cells, and fewer still of a large one's.
constexpr Int64 kSurfaceBrickBytes = 130 << 10;
// Nodes along a brick's last axis, by number of axes: long rows make long runs and full vectors.
constexpr int kBrickRowNodes[] = {0, 4096, 128, 32, 16};
// One channel of a cubic volume leaves room for longer ones.
constexpr int kVolumeRowNodes = 48;
// Channels that share one pass over a brick's points.
constexpr int kChannelGroup = 8;

// Points whose positions are staged at once: their offsets, fractions and results stay in L1.
constexpr int kStagedPoints = 256;
// Runs to look ahead when prefetching coordinates and output.
constexpr int kPrefetchRuns = 8;
// Rows to look ahead when loading a brick.
constexpr int kPrefetchRows = 16;
// The longest piece of an output row that is sorted as one.
constexpr int kSegmentPoints = 1024;
// Points that one task sorts into bricks. Runs number them in 16 bits.
constexpr int kPartPoints = 1 << 16;
// Parts that each thread sorts between two looks at the memory taken.
constexpr int kWavePartsEach = 16;
// Sorted runs are evaluated once they take this much. Larger batches rebuild fewer bricks.
constexpr Int64 kBatchBytes = 40 << 20;
// A brick with more points than this is shared by several tasks, which each build it.
constexpr Int64 kTaskPoints = 1 << 16;
// With fewer points than this, the choice of taps is made for the whole job, without sorting.
constexpr Int64 kFewPoints = 4096;
// At orders 0 and 1, an output with shorter rows than this goes by taps, without sorting.
constexpr Int64 kShortestSortedRow = 4;
// Samples that are read to learn whether non-finite samples are common.
constexpr int kNonFiniteProbes = 1024;

// Clipping along the axes: the samples under a tile's row, its outputs along the first axis, and
// the bounds of one of its planes, of which four should stay in L2.
constexpr double kClipRowSamples = 512;
constexpr Int64 kClipTileDepth = 32;
constexpr double kClipPlaneBytes = 80 << 10;

// Beyond four axes: the blocks of one thread, and the points that are sorted into cells at once.
constexpr double kTreeScratchBytes = 44 << 20;
constexpr Int64 kTreePoints = 1 << 18;
// Roughly the cycles of one point in the cell tree.
constexpr double kTreePointCycles = 2000;

// Points of a batch whose positions are mapped at once.
constexpr Int64 kMappedPoints = 1 << 21;
// Samples with at most this many values get one thread each. Larger ones share the threads.
constexpr Int64 kSmallSampleValues = 1 << 19;
// Larger samples share at least so many, since each at work holds its mapped and sorted points.
constexpr int kFewestSampleThreads = 8;
// The boxes that each thread of a push makes before they are added to the source.
constexpr int kPushBoxesEach = 6;
// A push goes through this many stretches of its points in turn. Neighbours overlap in the table by
// half a vector, and a load of such a half stalls until the store before it is done.
constexpr int kPushStreams = 16;

// Separable passes: the longest row of a tile, and the bytes of one ring of slices.
constexpr Int64 kPassRowPoints = 512;
constexpr Int64 kPassRingBytes = 640 << 10;

// Band passes: a tile after its first pass should stay in L2, but its halo must not outweigh it.
constexpr Int64 kBandTileBytes = 768 << 10;
constexpr Int64 kFewestBandTileOutputs = 48;
constexpr Int64 kCopiedTileDepth = 16;
// The values of a row that the last pass finishes at once: a vector of such rows stays in L1.
constexpr Int64 kBandPieceValues = 384;
// The most that one thread's tile may take, there and in clipping. Beyond it, other loops serve.
constexpr Int64 kLargestTileBytes = 20 << 20;

// Lines that the recursive filter runs side by side, to hide the latency of each step.
constexpr int kPrefilterLines = 16;
// Longer lines are filtered in place, as a copy of them would not stay in cache.
constexpr Int64 kPrefilterCopyLength = 1 << 15;

// Spline points whose data is requested before the first of them is evaluated.
constexpr int kSplineBatch = 16;

// How long a thread looks for more work before it sleeps.
constexpr int kSpinMicroseconds = 50;
// Roughly the cycles of one task: enough to be worth waking a thread.
constexpr double kTaskCycles = 2e5;

}  // namespace gh::cpu::tuning
