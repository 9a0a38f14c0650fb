// Chooses how the CPU evaluates a job, by the estimated cycles of each way, and shares the work
// among the threads.
//
// *Taps* read the source's samples directly, and suit few points. *Jets* are the values and
// derivatives at the nodes, which are built first, for one *brick* (a cache-sized box of the
// source) at a time.
#include "resample.h"

#include <cmath>
#include <random>

#include "brick_sampler.h"
#include "brick_tasks.h"

namespace gh::cpu {
namespace {

// Roughly what it costs to sort even a few points into bricks.
constexpr double kSortingCycles = 3e4;

// Evaluates a task's points by taps, for a brick that is not worth building or cannot be exact.
template <class T>
void sample_by_taps(const CpuJob<T>& job, const BrickTask& task, Team& team) {
  for (const RunGroup* group = task.begin; group != task.end; ++group) {
    team.checkpoint();
    for (const Run* run = group->runs; run != group->runs + group->run_count; ++run) {
      const Int64 flat = group->segments[run->segment].flat + run->start;
      resample_by_taps(job, flat, flat + run->length);
    }
  }
}

// Returns the share of a few samples, spread over the source, that are not finite.
template <class T>
double share_of_non_finite(const CpuJob<T>& job) {
  const auto& source = job.source;
  if (source.dtype > kFloat16) return 0;
  std::minstd_rand random;  // the same numbers in every call
  int non_finite = 0;
  for (int i = 0; i < tuning::kNonFiniteProbes; ++i) {
    const char* address =
        source.data + static_cast<Int64>(random() % source.channels) * source.channel_stride;
    for (int a = 0; a < job.kind.ndim; ++a)
      address += static_cast<Int64>(random() % source.axes[a].stored) * source.axes[a].stride;
    non_finite += !is_finite(read<T>(address, source.dtype));
  }
  return static_cast<double>(non_finite) / tuning::kNonFiniteProbes;
}

// Returns the expected cycles of one point by taps. That includes the points that meet a non-finite
// sample, and then find each of their terms anew.
template <class T>
double expected_tap_cycles(const CpuJob<T>& job) {
  const Kind kind = job.kind;
  const double plain = tap_cycles(kind);
  const double beside_non_finite =
      10 * std::pow(2 + (kind.terms - 2) * (2 * kind.radius + 1), kind.ndim);
  const bool matters =
      static_cast<double>(job.count) * beside_non_finite > 1000.0 * tuning::kNonFiniteProbes;
  if (kind.rule != kFiltered || kind.multiplicity == 1 || !matters) return plain;
  const double clear = std::pow(1 - share_of_non_finite(job), std::pow(tap_count(kind), kind.ndim));
  return plain + (1 - clear) * beside_non_finite;
}

// Tells whether the output's rows are too short to sort into bricks. Sorting costs about as much
// for each row of a matrix's output as taps do for a few simple points.
template <class T>
bool has_short_rows(const CpuJob<T>& job) {
  return job.positions.has_matrix && job.kind.terms <= 2 && job.source.channels == 1 &&
         job.output.shape[job.output_ndim - 1] < tuning::kShortestSortedRow;
}

// Evaluates the job brick by brick. A task with fewer than `fewest_points` takes taps instead.
template <class T>
void resample_by_bricks(const CpuJob<T>& job, const BrickLayout& layout, double fewest_points,
                        Team& team) {
  PerWorker<BrickSampler<T>> samplers(team);
  const Int64 channel_groups = divide_up<Int64>(job.source.channels, layout.channels);
  sort_into_tasks(job, layout, team, [&](const std::vector<BrickTask>& tasks) {
    const Int64 task_count = tasks.size();
    team.run(task_count * channel_groups, [&](Int64 number, int worker) {
      const BrickTask& task = tasks[number % task_count];
      const Int64 first_channel = number / task_count * layout.channels;
      const bool dense = static_cast<double>(task.points) >= fewest_points;
      if (dense && samplers.get(worker, job, layout).sample(task.begin, task.end, first_channel))
        return;
      if (channel_groups == 1) return sample_by_taps(job, task, team);
      CpuJob<T> group = job;
      group.source.data += first_channel * job.source.channel_stride;
      group.output.data += first_channel * job.output.channel_stride;
      group.source.channels = std::min<Int64>(layout.channels, job.source.channels - first_channel);
      sample_by_taps(group, task, team);
    });
  });
}

}  // namespace

template <class T>
Method resample(const CpuJob<T>& job, Method method, Team& team) {
  if (method == kAutomatic && job.kind.rule == kClip && try_aligned_clip(job, team)) return kJets;
  const double count = static_cast<double>(job.count);
  if (method == kAutomatic && suits_bricks(job) && !has_short_rows(job)) {
    // Non-finite samples only make taps dearer, so a lone brick that wins without them spares the
    // search.
    const BrickLayout layout(job);
    if (layout.brick_count == 1 && job.kind.ndim < kMaxBrickAxes &&
        count * tap_cycles(job.kind) >= layout.build_cycles() + kSortingCycles) {
      resample_by_bricks(job, layout, layout.build_cycles() / tap_cycles(job.kind), team);
      return kJets;
    }
  }
  const double cycles = expected_tap_cycles(job);
  // What the points cost without a tree of cells.
  const double otherwise = method == kJets ? HUGE_VAL : count * cycles;
  if (method != kTaps && suits_bricks(job)) {
    const BrickLayout layout(job);
    const double all_bricks = static_cast<double>(layout.brick_count) * layout.build_cycles();
    const bool few = job.count < tuning::kFewPoints && count * cycles < all_bricks + kSortingCycles;
    // In four dimensions, a brick's halo can outweigh all of its points.
    const bool mostly_halo =
        job.kind.ndim == kMaxBrickAxes && all_bricks > tuning::kTreePointCycles * count;
    if (method == kAutomatic && mostly_halo &&
        try_cell_tree(job, std::min(otherwise, all_bricks), team))
      return kJets;
    if (method == kJets || !(few || has_short_rows(job))) {
      resample_by_bricks(job, layout, method == kJets ? 0 : layout.build_cycles() / cycles, team);
      return kJets;
    }
  } else if (method != kTaps && try_cell_tree(job, otherwise, team)) {
    return kJets;
  }
  team.run_ranges(job.count, cycles * static_cast<double>(job.source.channels),
                  [&](Int64 begin, Int64 end) { resample_by_taps(job, begin, end); });
  return kTaps;
}

template Method resample(const CpuJob<float>&, Method, Team&);
template Method resample(const CpuJob<double>&, Method, Team&);

}  // namespace gh::cpu
