// Evaluates the points of a *brick*, a cache-sized box of the source. It builds the brick's table,
// stages its points a few hundred at a time, and runs a stencil (stencils.h) on those. It then
// repairs, clips and stores their results.
//
// A *stencil* is the inner loop that computes the staged points' values. The rule kClip
// interpolates nothing, and only clamps what the output holds. A brick's *table* is what its points
// read: its samples, or the values and derivatives at its nodes. To *stage* points is to gather a
// few hundred into dense arrays: each one's offset in the brick's table, and its fraction of its
// cell on each axis. A *run* is consecutive output points that fall in one brick, within one
// *segment*, a piece of an output row. Along one axis, a point is a weighted sum of its *terms*:
// the values and derivatives at the nodes (sample places) around it.
#include "brick_sampler.h"

namespace gh::cpu {

// Allocates one thread's tables, and chooses the stencil.
template <class T>
BrickSampler<T>::BrickSampler(const CpuJob<T>& job, const BrickLayout& layout)
    : Stager(job, layout),
      builder_(job, layout),
      stencil_(stencil_for<T>(job.kind, layout)),
      store_row_(row_storer<T>(job.output.dtype)),
      tables_(Int64{layout.table_size} * layout.channels),
      converted_(Int64{StagedPoints<T>::kCapacity} * layout.channels *
                 element_bytes(job.output.dtype)) {
  if (job.clips || job.kind.rule == kClip) bounds_.emplace(job, layout);
}

// Writes the results of these groups of runs, which lie in one brick, for up to layout.channels
// channels from `first_channel` on. Returns false, with nothing written, if the brick cannot give
// exact results. The caller then reads the source directly, *by taps*.
template <class T>
bool BrickSampler<T>::sample(const RunGroup* begin, const RunGroup* end, Int64 first_channel) {
  const auto& source = job_.source;
  this->move_to(begin->brick, first_channel);
  builder_.move_to(corner_);
  for (int c = 0; c < channels_; ++c) {
    T* table = tables_.data() + Int64{c} * layout_.table_size;
    contents_[c] = builder_.build(source.data + (first_channel + c) * source.channel_stride, table);
    if (bounds_ && contents_[c] != BrickContent::kUniform) {
      bounds_->build(c, layout_.has_jets ? builder_.box() : table, builder_.nodes(),
                     contents_[c] == BrickContent::kNonFinite);
    }
  }
  if (channels_with(BrickContent::kInexact) > 0) return false;
  // Only taps can tell which integers stand for results that were not finite. The types after
  // kFloat16 are bool and the integers.
  const bool reads_integers = job_.kind.rule == kClip && job_.output.dtype > kFloat16;
  if (reads_integers && channels_with(BrickContent::kNonFinite) > 0) return false;
  // Beside a non-finite sample it matters whether a position is exactly on a node.
  const Precision precision = channels_with(BrickContent::kUniform) == channels_ ? Precision::kNone
                              : channels_with(BrickContent::kNonFinite) > 0 ? Precision::kExact
                                                                            : Precision::kFloat;
  this->stage_runs(begin, end, precision);
  return true;
}

// Returns how many of the current channels have this content.
template <class T>
int BrickSampler<T>::channels_with(BrickContent content) const {
  return static_cast<int>(std::count(contents_, contents_ + channels_, content));
}

// Evaluates the staged points in all channels, and writes them to the output.
template <class T>
void BrickSampler<T>::flush() {
  if (job_.kind.rule == kClip) {
    read_results();
  } else if (channels_with(BrickContent::kUniform) < channels_) {
    stencil_(job_, layout_, tables_.data(), channels_, points_);
  }
  for (int c = 0; c < channels_; ++c) {
    if (contents_[c] == BrickContent::kUniform) {
      const T sample = tables_.data()[Int64{c} * layout_.table_size];
      T* values = points_.values[c];
      if (job_.kind.rule == kClip) {
        std::replace_if(values, values + points_.count, [](T x) { return is_finite(x); }, sample);
      } else {
        std::fill_n(values, points_.count, sample);
      }
      continue;
    }
    if (contents_[c] == BrickContent::kNonFinite && job_.kind.rule == kFiltered &&
        job_.kind.terms > 1) {
      repair_results(c);
    }
    if (bounds_) bounds_->clip(c, points_);
  }
  write_values();
}

// Loads what the output holds for the staged points, for a job that only clips.
template <class T>
void BrickSampler<T>::read_results() {
  const auto& output = job_.output;
  const LoadRow<T> load_row = row_loader<T>(output.dtype);
  for (int c = 0; c < channels_; ++c) {
    const char* channel = output.data + (first_channel_ + c) * output.channel_stride;
    for (int d = 0, at = 0; d < destination_count_; at += destinations_[d++].length) {
      const auto [flat, length] = destinations_[d];
      load_row(channel + flat * output.stride, output.stride, length, points_.values[c] + at);
    }
  }
}

// Computes the staged results that are not finite again, by the rule of core/non_finite.h. The
// table's derivatives are repaired already. What is left are points that give no weight to a
// non-finite corner of their cell, and infinities that the sum has turned into NaN.
template <class T>
void BrickSampler<T>::repair_results(int channel) {
  const T* table = tables_.data() + Int64{channel} * layout_.table_size;
  for (int i = 0; i < points_.count; ++i) {
    T& value = points_.values[channel][i];
    const T* cell = table + points_.offsets[i];
    if (is_finite(value) || *cell != *cell) continue;
    value = scaled_back(sum_weighted_terms(i, 0, cell, true), T{2});
    if (!is_finite(value) || !layout_.has_jets) continue;
    const T smooth = sum_weighted_terms(i, 0, cell, false);
    if (is_finite(smooth)) value = smooth;
  }
}

// Returns one point's linear or full sum, over `axis` and those after it. Leaves out the nodes that
// linear interpolation gives no weight. The linear sum is halved, as in interpolate_linear,
// so that it cannot overflow. `from` is the point's cell in the table.
template <class T>
T BrickSampler<T>::sum_weighted_terms(int point, int axis, const T* from, bool linear) const {
  if (axis >= layout_.ndim || axis >= kMaxBrickAxes) return linear ? *from / 2 : *from;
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

// Converts the staged results to the output's type, and copies each run to its place.
template <class T>
void BrickSampler<T>::write_values() {
  const auto& output = job_.output;
  const Int64 size = element_bytes(output.dtype), stride = output.stride;
  char* first = output.data + first_channel_ * output.channel_stride;
  // Whole blocks convert fastest, and the buffers have room for them.
  const int padded = round_up(points_.count, 32);
  // Copies each point's `bytes` bytes from the dense array `from` to its place in the output. `to`
  // is the address of the output's first point.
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
