// Prepares output points for the inner loops that sample, differentiate or push within one *brick*,
// a cache-sized box of the source. It has a loop for each form of positions (such as an affine
// matrix or an array of coordinates) and each number of axes. A *run* is consecutive output points
// that fall in one brick, within one *segment*, a piece of an output row.
//
// To *stage* points is to gather a few hundred into dense arrays: each one's offset in the brick's
// table, and its fraction of its cell on each axis. A brick's *table* is what its points read: its
// samples, or the values and derivatives at its nodes. A *node* is a sample's place on the grid.
#include "point_stager.h"

#include "fixed_positions.h"
#include "lane_positions.h"

namespace gh::cpu {

// Chooses the loop that suits the job's positions.
template <class T>
PointStager<T>::PointStager(const CpuJob<T>& job, const BrickLayout& layout)
    : job_(job), layout_(layout) {
  stage_ = with_form_and_ndim(
      job, [](auto form, auto ndim) { return &PointStager::template stage<form(), ndim()>; });
}

// Sets the brick, and the layout.channels or fewer channels from `first_channel` on.
template <class T>
void PointStager<T>::move_to(int brick, Int64 first_channel) {
  first_channel_ = first_channel;
  channels_ =
      static_cast<int>(std::min<Int64>(layout_.channels, job_.source.channels - first_channel));
  layout_.corner_of(brick, corner_);
}

// Stages these groups of runs, and calls the subclass's `flush` whenever points_ is full and at the
// end. With Precision::kNone it records only where each run belongs in the output.
template <class T>
void PointStager<T>::stage_runs(const RunGroup* begin, const RunGroup* end, Precision precision) {
  precision_ = precision;
  if (precision == Precision::kNone) {
    for_each_run(begin, end, [](Int64, int) {}, [](const Segment&, Run, int) {});
  } else {
    (this->*stage_)(begin, end);
  }
  flush();
}

// Calls `stage(segment, run, first staged number)` for each run, and flushes when points_ is full.
// Runs are staged end to end, so that the stencil works on full vectors however short they are.
// `prefetch(first point, length)` is called a few runs ahead, to fetch that run's positions.
template <class T>
template <class Prefetch, class Stage>
GH_INLINE void PointStager<T>::for_each_run(const RunGroup* begin, const RunGroup* end,
                                            Prefetch prefetch, Stage stage) {
  const char* output = job_.output.data + first_channel_ * job_.output.channel_stride;
  const Int64 output_stride = job_.output.stride;

  // Runs are far apart in memory, where the hardware cannot foresee them.
  const RunGroup* group_ahead = begin;
  int run_ahead = 0;
  // Prefetches the positions and the output of the next run that is ahead.
  const auto prefetch_next = [&]() __attribute__((always_inline)) {
    if (group_ahead == end) return;
    const Run run = group_ahead->runs[run_ahead];
    const Int64 flat = group_ahead->segments[run.segment].flat + run.start;
    prefetch(flat, run.length);
    prefetch_bytes(output + flat * output_stride, (run.length - 1) * output_stride);
    if (++run_ahead == group_ahead->run_count) ++group_ahead, run_ahead = 0;
  };
  for (int i = 0; i < tuning::kPrefetchRuns; ++i) prefetch_next();

  int staged = 0, runs = 0;
  for (const RunGroup* group = begin; group != end; ++group) {
    const Segment* segments = group->segments;
    for (const Run *next = group->runs, *last = next + group->run_count; next != last; ++next) {
      prefetch_next();
      const Run run = *next;
      stage(segments[run.segment], run, staged);
      destinations_[runs++] = {segments[run.segment].flat + run.start, run.length};
      staged += run.length;
      if (staged >= tuning::kStagedPoints) {
        points_.count = std::exchange(staged, 0);
        destination_count_ = std::exchange(runs, 0);
        flush();
      }
    }
  }
  points_.count = staged;
  destination_count_ = runs;
}

// Writes each point's offset in the brick's table, and its fractions.
template <class T>
template <int PositionForm, int D>
void PointStager<T>::stage(const RunGroup* begin, const RunGroup* end) {
  constexpr Form kForm = static_cast<Form>(PositionForm);
  using Lanes = LanePositions<T, kForm, D>;
  using Real = typename Lanes::Real;
  using V = typename Lanes::V;
  const Lanes lanes(job_);
  V corner[D], strides[D];
  for (int a = 0; a < D; ++a) {
    corner[a] = broadcast<V>(static_cast<Real>(corner_[a]));
    strides[a] = broadcast<V>(static_cast<Real>(layout_.cell_strides[a]));
  }
  const V last_offset = broadcast<V>(static_cast<Real>(layout_.last_offset));
  // Labels need the nearest sample, so a fraction below one half must not be rounded up to it.
  const bool keeps_side = sizeof(T) < sizeof(Real) && job_.kind.rule == kLabels;
  const auto prefetch = [&](Int64 flat, int length)
                            __attribute__((always_inline)) { lanes.prefetch(flat, length); };
  // Stages a vector of positions `x` as offsets and fractions, from staged number `at` on.
  const auto split = [&](const V(&x)[D], int at) __attribute__((always_inline)) {
    V offset{};
    for (int a = 0; a < D; ++a) {
      auto [cell, fraction] = split_cell(x[a]);
      if (keeps_side) fraction = on_its_side_of_half(fraction);
      offset += (cell - corner[a]) * strides[a];
      store(points_.fractions[a] + at, __builtin_convertvector(fraction, Vec<T, Lanes::kCount>));
    }
    // For the lanes past the run's end, and for coordinates that changed since the sorting.
    offset = clamp(offset, V{}, last_offset);
    store(points_.offsets + at, __builtin_convertvector(offset, Vec<int, Lanes::kCount>));
  };
  // Stages a run from its floating-point positions, as opposed to FixedPositions' fixed point.
  const auto stage_exactly = [&](const Segment& shared, Run run,
                                 int at) __attribute__((always_inline)) {
    V x[D];
    if (const Int64 flat = shared.flat + run.start; lanes.is_plain(shared, run)) {
      for (int i = 0; i < run.length; i += Lanes::kCount) {
        lanes.plain_at(flat + i, x);
        split(x, at + i);
      }
      return;
    }
    const Segment segment = shared;  // a copy cannot alias the stores
    for (int i = 0; i < run.length; i += Lanes::kCount) {
      lanes.at(segment, run.start + i, x);
      split(x, at + i);
    }
  };
  if constexpr (kForm == Form::kAffine && sizeof(T) == 4) {
    if (FixedPositions<D>::applies(job_, layout_) && precision_ == Precision::kFloat) {
      const FixedPositions<D> fixed(job_, layout_, corner_);
      return for_each_run(
          begin, end, prefetch,
          [&](const Segment& segment, Run run, int at) __attribute__((always_inline)) {
            const bool interior =
                run.start >= segment.interior_begin && run.start < segment.interior_end;
            interior ? fixed.stage(segment, run, points_, at) : stage_exactly(segment, run, at);
          });
    }
  }
  for_each_run(begin, end, prefetch, stage_exactly);
}

template class PointStager<float>;
template class PointStager<double>;

}  // namespace gh::cpu
