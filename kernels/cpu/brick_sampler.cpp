#include "brick_sampler.h"

#include "lane_positions.h"

namespace gh::cpu {

template <class T>
BrickSampler<T>::BrickSampler(const CpuJob<T>& job, const BrickLayout& layout)
    : job_(job),
      layout_(layout),
      builder_(job, layout),
      stencil_(stencil_for<T>(job.kind)),
      store_row_(row_storer<T>(job.output.dtype)),
      tables_(Int64{layout.table_size} * layout.channels),
      converted_(Int64{StagedPoints<T>::kCapacity} * layout.channels *
                 element_bytes(job.output.dtype)) {
  stage_ = with_form_and_ndim(
      job, [](auto form, auto ndim) { return &BrickSampler::template stage<form(), ndim()>; });
}

template <class T>
void BrickSampler<T>::sample(const RunGroup* begin, const RunGroup* end, Int64 first_channel) {
  const auto& source = job_.source;
  first_channel_ = first_channel;
  channels_ = static_cast<int>(std::min<Int64>(layout_.channels, source.channels - first_channel));
  layout_.corner_of(begin->brick, corner_);
  builder_.move_to(corner_);
  for (int c = 0; c < channels_; ++c) {
    holes_[c] = builder_.build(source.data + (first_channel + c) * source.channel_stride,
                               tables_.data() + Int64{c} * layout_.table_size);
  }
  (this->*stage_)(begin, end);
  flush();
}

// Runs are staged end to end, so that the stencil works on full vectors however short they are.
template <class T>
template <int PositionForm, int D>
void BrickSampler<T>::stage(const RunGroup* begin, const RunGroup* end) {
  using Lanes = LanePositions<T, static_cast<Form>(PositionForm), D>;
  using Real = typename Lanes::Real;
  using V = typename Lanes::V;
  const Lanes lanes(job_);
  Real corner[D], strides[D];
  for (int a = 0; a < D; ++a) {
    corner[a] = static_cast<Real>(corner_[a]);
    strides[a] = static_cast<Real>(layout_.cell_strides[a]);
  }
  const V last_offset = broadcast<V>(static_cast<Real>(layout_.last_offset));
  const char* output = job_.output.data + first_channel_ * job_.output.channel_stride;
  const Int64 output_stride = job_.output.stride;

  // Runs are far apart in memory, where the hardware cannot foresee them.
  const RunGroup* group_ahead = begin;
  int run_ahead = 0;
  const auto prefetch_next = [&]() __attribute__((always_inline)) {
    if (group_ahead == end) return;
    const Run run = group_ahead->runs[run_ahead];
    const Int64 flat = group_ahead->segments[run.segment].flat + run.start;
    lanes.prefetch(flat, run.length);
    __builtin_prefetch(output + flat * output_stride, 1);
    __builtin_prefetch(output + (flat + run.length - 1) * output_stride, 1);
    if (++run_ahead == group_ahead->run_count) ++group_ahead, run_ahead = 0;
  };
  for (int i = 0; i < tuning::kPrefetchRuns; ++i) prefetch_next();

  for (const RunGroup* group = begin; group != end; ++group) {
    for (int number = 0; number < group->run_count; ++number) {
      prefetch_next();
      const Run run = group->runs[number];
      const Segment segment = group->segments[run.segment];
      const int staged = points_.count;
      for (int i = 0; i < run.length; i += Lanes::kCount) {
        V x[D], offset{};
        lanes.at(segment, run.start + i, x);
        for (int a = 0; a < D; ++a) {
          const V cell = Floor<V>::of(x[a]);
          offset += (cell - corner[a]) * strides[a];
          store(points_.fractions[a] + staged + i,
                __builtin_convertvector(x[a] - cell, Vec<T, Lanes::kCount>));
        }
        // For the lanes past the run's end, and for coordinates that changed since the sorting.
        offset = clamp(offset, V{}, last_offset);
        store(points_.offsets + staged + i,
              __builtin_convertvector(offset, Vec<int, Lanes::kCount>));
      }
      destinations_[destination_count_++] = {segment.flat + run.start, run.length};
      points_.count = staged + run.length;
      if (points_.count >= tuning::kStagedPoints) flush();
    }
  }
}

template <class T>
void BrickSampler<T>::flush() {
  stencil_(job_, layout_, tables_.data(), channels_, points_);
  for (int c = 0; c < channels_; ++c) {
    if (holes_[c] && job_.kind.rule == kFiltered && job_.kind.terms > 1) mend_holes(c);
  }
  write_values();
  points_.count = destination_count_ = 0;
}

// The jets are mended already. What is left are points that give no weight to a hole at a corner of
// their cell, and infinities that the sum has turned into NaN.
template <class T>
void BrickSampler<T>::mend_holes(int channel) {
  const T* table = tables_.data() + Int64{channel} * layout_.table_size;
  const char* samples = job_.source.data + (first_channel_ + channel) * job_.source.channel_stride;
  int i = 0;
  for (int d = 0; d < destination_count_; ++d) {
    for (int k = 0; k < destinations_[d].length; ++k, ++i) {
      T& value = points_.values[channel][i];
      const T first_corner = table[points_.offsets[i]];
      if (is_finite(value) || first_corner != first_corner) continue;
      value = resample_beside_holes(job_, destinations_[d].flat + k, samples);
    }
  }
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
