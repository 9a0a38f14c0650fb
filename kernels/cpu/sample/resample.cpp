// The CPU's entry point for interpolating a source array at a job's output points. It estimates the
// cycles of four ways, takes the cheapest, and shares the work among the threads.
//
// *Taps* compute each point straight from the source's samples, and suit few points. *Bricks* sort
// the points into cache-sized boxes of the source, and first build each box's *jets*, the values
// and derivatives at its samples. The *cell tree* (cell_tree.cpp) builds jets only around the
// points, and suits four axes and more. The *aligned clip* (aligned_clip.cpp) serves jobs that only
// clamp earlier results (the rule kClip), where each output axis follows one source axis.
//
// A *run* is consecutive output points that fall in one brick, within one *segment*, a piece of an
// output row. Positions come from a *matrix* that maps output indices to source coordinates, from a
// *field* (an array of coordinates or displacements), or from their sum. `kind` gives the number of
// axes, the *multiplicity* (how many numbers a sample has on one axis: its value and its
// derivatives), the *terms* (how many such numbers are weighted and summed on one axis to
// interpolate a point), the radius of the derivative filters, and the rule (such as labels or
// clipping).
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
  // The types after kFloat16 are bool and the integers, which are always finite.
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
  // Such a point reads one sample for each of its 2 values on an axis, and a whole filter for each
  // derivative, at roughly 10 cycles a read.
  const double beside_non_finite =
      10 * std::pow(2 + (kind.terms - 2) * (2 * kind.radius + 1), kind.ndim);
  // Probing the source is worthwhile only if over 1000 cycles for each probe are at stake.
  const bool matters =
      static_cast<double>(job.count) * beside_non_finite > 1000.0 * tuning::kNonFiniteProbes;
  if (kind.rule != kFiltered || kind.multiplicity == 1 || !matters) return plain;
  // The chance that all of a point's samples are finite.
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

// Fills the job's output. `method` is kAutomatic for the cheapest way, kTaps to force taps, or
// kJets to force bricks or the cell tree wherever one can serve. Returns kTaps if the whole job
// went by taps, and kJets for any of the other three ways, even if some bricks took taps.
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
  // The cycles that the cell tree must beat: those of taps, unless jets are forced.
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
