// Passes that shrink: from the slowest axis in memory to the fastest, so that the first and largest
// pass reads whole rows straight from the source. The last one works on transposed rows.
#include <atomic>
#include <memory>

#include "../axes.h"
#include "../rows.h"
#include "../tuning.h"
#include "bands.h"

namespace gh::cpu {
namespace {

// The types that the first pass reads as they are.
template <class T, class Element>
constexpr bool kShrinks =
    std::is_same_v<Element, T> ||
    (sizeof(T) == 4 && (std::is_same_v<Element, unsigned char> || std::is_same_v<Element, short> ||
                        std::is_same_v<Element, unsigned short>));

// A job with its axes in the order of memory. Channels are side by side, or are done one by one.
template <class T>
struct Layout {
  PassJob<T> job;
  Int64 side_by_side = 1;
  std::vector<Int64> extents, counts, spans;  // of a tile: outputs, tiles, and the most samples
  Int64 tile_count = 1, buffer_size = 0;

  explicit Layout(const PassJob<T>& given) : job(given) {
    std::stable_sort(job.axes.begin(), job.axes.end(), [](const auto& a, const auto& b) {
      return magnitude(a.source_stride) > magnitude(b.source_stride);
    });
    const Int64 size = element_bytes(job.source_dtype);
    if (job.source_channel_stride == size && job.axes.back().source_stride == size * job.channels) {
      side_by_side = job.channels;
    }
  }

  bool has_dense_rows() const {
    return job.axes.back().source_stride == side_by_side * element_bytes(job.source_dtype);
  }

  // Halves the longest side of a tile until it fits in cache. False if it stays too large.
  bool find_tiles() {
    const int ndim = static_cast<int>(job.axes.size());
    extents = counts = spans = std::vector<Int64>(ndim);
    for (int a = 0; a < ndim; ++a) set_extent(a, a ? job.axes[a].length : 1);
    while (true) {
      buffer_size = extents[0] * side_by_side;
      int longest = 0;
      for (int a = 1; a < ndim; ++a) {
        buffer_size *= std::max(spans[a], extents[a]);
        const bool halves = extents[a] > tuning::kFewestShrunkOutputs;
        if (halves && (longest == 0 || spans[a] > spans[longest])) longest = a;
        if (buffer_size > Int64{1} << 31) buffer_size = Int64{1} << 31;
      }
      if (buffer_size * Int64{sizeof(T)} <= tuning::kShrinkTileBytes || longest == 0) break;
      set_extent(longest, divide_up<Int64>(extents[longest], 2));
    }
    for (const Int64 count : counts) tile_count *= count;
    return scratch_bytes() <= tuning::kTeamScratchBytes / 2;
  }

  Int64 turned_size() const {
    return std::max(spans.back(), extents.back()) * side_by_side * kLanes<T> +
           kLanes<T> * kLanes<T>;
  }
  Int64 scratch_bytes() const { return 2 * (buffer_size + turned_size()) * sizeof(T); }

 private:
  void set_extent(int a, Int64 extent) {
    const PassAxis<T>& axis = job.axes[a];
    // The last pass takes a vector of rows at a time.
    extents[a] = round_up(extent, a == 0 && job.axes.size() == 2 ? 8 : kBandOutputs);
    counts[a] = divide_up(axis.length, extents[a]);
    spans[a] = 1;
    for (Int64 begin = 0; a > 0 && begin < axis.length; begin += extents[a]) {
      const Span span = Bands<T>::span_of(axis, begin, std::min(begin + extents[a], axis.length));
      spans[a] = std::max(spans[a], span.count);
    }
  }
};

template <class T>
class TileShrinker {
 public:
  explicit TileShrinker(const Layout<T>& layout)
      : layout_(layout),
        job_(layout.job),
        last_(static_cast<int>(job_.axes.size()) - 1),
        bands_(last_ + 1),
        store_row_(row_storer<T>(job_.output_dtype)) {
    for (Scratch<T>& buffer : buffers_) buffer = Scratch<T>(layout.buffer_size + kSlack);
    for (Scratch<T>& turned : turned_) turned = Scratch<T>(layout.turned_size());
    row_ = Scratch<T>(layout.turned_size() + kSlack);
  }

  // False if a result is not finite.
  bool run(Int64 tile, Int64 channel) {
    // Tiles follow each other along the first axis, and so keep the bands of the others.
    char* output = job_.output + channel * job_.output_channel_stride;
    const char* source = job_.source + channel * job_.source_channel_stride;
    for (int a = 0; a <= last_; tile /= layout_.counts[a++]) {
      const PassAxis<T>& axis = job_.axes[a];
      const Int64 begin = tile % layout_.counts[a] * layout_.extents[a];
      extent_[a] = std::min(layout_.extents[a], axis.length - begin);
      bands_[a].assign(axis, begin, begin + extent_[a]);
      output += begin * axis.output_stride;
      if (a > 0) source += bands_[a].first() * axis.source_stride;
    }
    sizes_[last_] = layout_.side_by_side;
    for (int a = last_; a > 0; --a) sizes_[a - 1] = sizes_[a] * bands_[a].count();
    first_pass(1, source, buffers_[0].data());
    Int64 rows = extent_[0];
    for (int a = 1; a < last_; rows *= extent_[a++]) {
      middle_pass(a, rows, buffers_[(a - 1) % 2].data(), buffers_[a % 2].data());
    }
    return last_pass(rows, buffers_[(last_ - 1) % 2].data(), output);
  }

 private:
  static constexpr int L = kLanes<T>, Q = kQuadLanes<T>, kSlack = 2 * L * L;

  // Goes through the rows of axis `a` and those after it.
  GH_NO_INLINE void first_pass(int a, const char* source, T* to) {
    if (a < last_) {
      for (Int64 i = 0; i < bands_[a].count(); ++i) {
        first_pass(a + 1, source + i * job_.axes[a].source_stride, to + i * sizes_[a]);
      }
      return;
    }
    with_element_type(job_.source_dtype, [&](auto element) {
      using Element = decltype(element);
      if constexpr (kShrinks<T, Element>) {
        const Int64 stride = job_.axes[0].source_stride / Int64{sizeof(Element)};
        for (const Band<T>& band : bands_[0].bands()) {
          const Element* row = reinterpret_cast<const Element*>(source) + band.first * stride;
          apply<true>(band, Rows<const Element>{row, stride}, sizes_[last_ - 1], {to, sizes_[0]});
          to += kBandOutputs * sizes_[0];
        }
      }
    });
  }

  // A band's spare outputs spill into the place of the next, which is written later.
  void middle_pass(int a, Int64 rows, const T* from, T* to) const {
    for (Int64 row = 0; row < rows; ++row, from += sizes_[a - 1], to += extent_[a] * sizes_[a]) {
      apply_all(a, from, sizes_[a], to);
    }
  }

  void apply_all(int a, const T* from, Int64 size, T* to) const {
    for (const Band<T>& band : bands_[a].bands()) {
      apply<false>(band, Rows<const T>{from + (band.first - bands_[a].first()) * size, size}, size,
                   {to, size});
      to += kBandOutputs * size;
    }
  }

  template <bool Prefetches, class Element>
  GH_NO_INLINE void apply(const Band<T>& band, Rows<const Element> from, Int64 size,
                          Rows<T> to) const {
    if (size >= L) return apply_band<Prefetches>(band, job_.cval, from, size, to);
    // Rows shorter than a vector go through a padded copy.
    std::vector<Element> padded(band.count * L);
    for (Int64 i = 0; i < band.count; ++i)
      std::copy_n(from.first + i * from.stride, size, &padded[i * L]);
    T sums[kBandOutputs][L];
    apply<Prefetches>(band, Rows<const Element>{padded.data(), L}, L, {sums[0], L});
    for (int output = 0; output < kBandOutputs; ++output)
      std::copy_n(sums[output], size, to.first + output * to.stride);
  }

  bool last_pass(Int64 rows, const T* from, char* output) {
    const Int64 channels = layout_.side_by_side, size = sizes_[last_ - 1];
    const Int64 count = extent_[last_] * channels, pitch = round_up(count, L);
    T *samples = turned_[0].data(), *results = turned_[1].data();
    Vec<T> poison{};
    Int64 index[kMaxAxes] = {};
    for (Int64 first = 0; first < rows; first += L) {
      const T* lanes[L];
      for (int p = 0; p < L; ++p) lanes[p] = from + std::min(first + p, rows - 1) * size;
      for (Int64 i = 0; i < size; i += Q) {
        Vec<T> columns[Q];
        columns_of<T>([&](int p) { return load<Quad<T>>(lanes[p] + i); }, columns);
        for (int k = 0; k < Q; ++k) store(samples + (i + k) * L, columns[k]);
      }
      apply_all(last_, samples, channels * L, results);
      for (Int64 i = 0; i < count; ++i) poison += load<Vec<T>>(results + i * L) * 0;
      for (Int64 i = 0; i < count; i += L) {
        for (int q = 0; q < L; q += Q) {
          Vec<T> columns[Q];
          columns_of<T>([&](int p) { return load<Quad<T>>(results + (i + p) * L + q); }, columns);
          for (int k = 0; k < Q; ++k) store(row_.data() + (q + k) * pitch + i, columns[k]);
        }
      }
      for (int p = 0; p < L && first + p < rows; ++p, advance(index, extent_, last_)) {
        char* to = output;
        for (int a = 0; a < last_; ++a) to += index[a] * job_.axes[a].output_stride;
        write_row(row_.data() + p * pitch, to, samples);
      }
    }
    return all(poison == 0);
  }

  void write_row(const T* row, char* to, T* spare) const {
    const Int64 channels = layout_.side_by_side, stride = job_.axes[last_].output_stride;
    if (channels == 1 || stride == channels * job_.output_channel_stride) {
      return store_row_(row, extent_[last_] * channels, to, stride / channels);
    }
    for (Int64 c = 0; c < channels; ++c) {
      for (Int64 i = 0; i < extent_[last_]; ++i) spare[i] = row[i * channels + c];
      store_row_(spare, extent_[last_], to + c * job_.output_channel_stride, stride);
    }
  }

  const Layout<T>& layout_;
  const PassJob<T>& job_;
  const int last_;
  std::vector<Bands<T>> bands_;
  const StoreRow<T> store_row_;
  Int64 extent_[kMaxAxes] = {};
  Int64 sizes_[kMaxAxes] = {};  // of the tile's samples after each axis
  Scratch<T> buffers_[2], turned_[2], row_;
};

}  // namespace

template <class T>
bool try_shrinking(const PassJob<T>& job, Team& team) {
  const bool is_readable = with_element_type(
      job.source_dtype, [](auto element) { return kShrinks<T, decltype(element)>; });
  if (job.axes.size() < 2 || !is_readable) return false;
  Layout<T> layout(job);
  if (!layout.has_dense_rows() || !layout.find_tiles()) return false;
  team.limit_scratch(layout.scratch_bytes());
  std::vector<std::unique_ptr<TileShrinker<T>>> workers(team.workers());
  std::atomic<bool> finite{true};
  team.run(layout.tile_count * (job.channels / layout.side_by_side), [&](Int64 number, int worker) {
    if (!finite) return;
    if (!workers[worker]) workers[worker] = std::make_unique<TileShrinker<T>>(layout);
    if (!workers[worker]->run(number % layout.tile_count, number / layout.tile_count))
      finite = false;
  });
  return finite;
}

template bool try_shrinking(const PassJob<float>&, Team&);
template bool try_shrinking(const PassJob<double>&, Team&);

}  // namespace gh::cpu
