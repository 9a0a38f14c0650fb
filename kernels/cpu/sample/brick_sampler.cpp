#include "brick_sampler.h"

#include "fixed_positions.h"
#include "lane_positions.h"

namespace gh::cpu {

template <class T>
BrickSampler<T>::BrickSampler(const CpuJob<T>& job, const BrickLayout& layout)
    : job_(job),
      layout_(layout),
      builder_(job, layout),
      stencil_(stencil_for<T>(job.kind, layout)),
      store_row_(row_storer<T>(job.output.dtype)),
      tables_(Int64{layout.table_size} * layout.channels),
      converted_(Int64{StagedPoints<T>::kCapacity} * layout.channels *
                 element_bytes(job.output.dtype)) {
  stage_ = with_form_and_ndim(
      job, [](auto form, auto ndim) { return &BrickSampler::template stage<form(), ndim()>; });
}

template <class T>
bool BrickSampler<T>::sample(const RunGroup* begin, const RunGroup* end, Int64 first_channel) {
  const auto& source = job_.source;
  first_channel_ = first_channel;
  channels_ = static_cast<int>(std::min<Int64>(layout_.channels, source.channels - first_channel));
  layout_.corner_of(begin->brick, corner_);
  builder_.move_to(corner_);
  for (int c = 0; c < channels_; ++c) {
    contents_[c] = builder_.build(source.data + (first_channel + c) * source.channel_stride,
                                  tables_.data() + Int64{c} * layout_.table_size);
  }
  if (channels_with(BrickContent::kInexact) > 0) return false;
  if (channels_with(BrickContent::kUniform) == channels_) {
    for_each_run(begin, end, [](Int64, int) {}, [](const Segment&, Run, int) {});
  } else {
    (this->*stage_)(begin, end);
  }
  flush();
  return true;
}

template <class T>
int BrickSampler<T>::channels_with(BrickContent content) const {
  return static_cast<int>(std::count(contents_, contents_ + channels_, content));
}

// Runs are staged end to end, so that the stencil works on full vectors however short they are.
template <class T>
template <class Prefetch, class Stage>
GH_INLINE void BrickSampler<T>::for_each_run(const RunGroup* begin, const RunGroup* end,
                                             Prefetch prefetch, Stage stage) {
  const char* output = job_.output.data + first_channel_ * job_.output.channel_stride;
  const Int64 output_stride = job_.output.stride;

  // Runs are far apart in memory, where the hardware cannot foresee them.
  const RunGroup* group_ahead = begin;
  int run_ahead = 0;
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

template <class T>
template <int PositionForm, int D>
void BrickSampler<T>::stage(const RunGroup* begin, const RunGroup* end) {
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
  const auto prefetch = [&](Int64 flat, int length)
                            __attribute__((always_inline)) { lanes.prefetch(flat, length); };
  const auto split = [&](const V(&x)[D], int at) __attribute__((always_inline)) {
    V offset{};
    for (int a = 0; a < D; ++a) {
      const auto [cell, fraction] = split_cell(x[a]);
      offset += (cell - corner[a]) * strides[a];
      store(points_.fractions[a] + at, __builtin_convertvector(fraction, Vec<T, Lanes::kCount>));
    }
    // For the lanes past the run's end, and for coordinates that changed since the sorting.
    offset = clamp(offset, V{}, last_offset);
    store(points_.offsets + at, __builtin_convertvector(offset, Vec<int, Lanes::kCount>));
  };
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
    // Beside a hole it matters whether a position is exactly on a node.
    if (FixedPositions<D>::applies(job_, layout_) && channels_with(BrickContent::kHoles) == 0) {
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

template <class T>
void BrickSampler<T>::flush() {
  if (channels_with(BrickContent::kUniform) < channels_) {
    stencil_(job_, layout_, tables_.data(), channels_, points_);
  }
  for (int c = 0; c < channels_; ++c) {
    if (contents_[c] == BrickContent::kUniform) {
      std::fill_n(points_.values[c], points_.count, tables_.data()[Int64{c} * layout_.table_size]);
    } else if (contents_[c] == BrickContent::kHoles && job_.kind.rule == kFiltered &&
               job_.kind.terms > 1) {
      mend_holes(c);
    }
  }
  write_values();
}

// The jets are mended already. What is left are points that give no weight to a hole at a corner of
// their cell, and infinities that the sum has turned into NaN: interpolate_beside_holes, from a
// table.
template <class T>
void BrickSampler<T>::mend_holes(int channel) {
  const T* table = tables_.data() + Int64{channel} * layout_.table_size;
  for (int i = 0; i < points_.count; ++i) {
    T& value = points_.values[channel][i];
    const T* cell = table + points_.offsets[i];
    if (is_finite(value) || *cell != *cell) continue;
    value = sum_weighted_terms(i, 0, cell, true);
    if (!is_finite(value) || !layout_.has_jets) continue;
    const T smooth = sum_weighted_terms(i, 0, cell, false);
    if (is_finite(smooth)) value = smooth;
  }
}

// Leaves out the nodes that linear interpolation gives no weight.
template <class T>
T BrickSampler<T>::sum_weighted_terms(int point, int axis, const T* from, bool linear) const {
  if (axis >= layout_.ndim || axis >= kMaxBrickAxes) return *from;
  const T t = points_.fractions[axis][point];
  const int multiplicity = job_.kind.multiplicity;
  T sum = 0;
  for (int node = 0; node < 2; ++node) {
    const T share = node ? t : 1 - t;
    for (int k = 0; share != 0 && k < (linear ? 1 : multiplicity); ++k) {
      const T weight =
          linear ? share : term_weight(job_.basis, job_.kind.terms, node * multiplicity + k, t);
      const T* next =
          from + node * layout_.cell_strides[axis] + k * layout_.derivative_stride(axis);
      if (weight != 0) sum += weight * sum_weighted_terms(point, axis + 1, next, linear);
    }
  }
  return sum;
}

template <class T>
void BrickSampler<T>::write_values() {
  const auto& output = job_.output;
  const Int64 size = element_bytes(output.dtype), stride = output.stride;
  char* first = output.data + first_channel_ * output.channel_stride;
  // Whole blocks convert fastest, and the buffers have room for them.
  const int padded = round_up(points_.count, 32);
  // Copies `bytes` for each point.
  const auto scatter = [&](const char* from, char* to, Int64 bytes) {
    for (int d = 0, count = destination_count_; d < count; ++d) {
      const auto [flat, length] = destinations_[d];
      if (bytes == stride) {
        copy_bytes(to + flat * stride, from, length * bytes);
      } else {
        for (int i = 0; i < length; ++i)
          copy_bytes(to + (flat + i) * stride, from + i * bytes, bytes);
      }
      from += length * bytes;
    }
  };
  char* converted = converted_.data();
  if (channels_ > 1 && output.channel_stride == size) {
    for (int c = 0; c < channels_; ++c) {
      store_row_(points_.values[c], padded, converted + c * size, size * channels_);
    }
    return scatter(converted, first, size * channels_);
  }
  for (int c = 0; c < channels_; ++c) {
    const bool same_type = output.dtype == kDtypeOf<T>;
    if (!same_type) store_row_(points_.values[c], padded, converted, size);
    const char* from = same_type ? reinterpret_cast<const char*>(points_.values[c]) : converted;
    scatter(from, first + c * output.channel_stride, size);
  }
}

template class BrickSampler<float>;
template class BrickSampler<double>;

}  // namespace gh::cpu
