// The fast path for separable *passes*, which resample one axis at a time from tables of weights.
//
// It treats each table as a band matrix (bands.h), and works through one cache-sized *tile* of the
// output at a time, from the first axis to the last. The first pass reads whole rows straight from
// the source. The last one works on transposed rows, and so takes interleaved channels at no extra
// cost. Between passes, a tile is in C order with its channels last.
//
// A *band* is the dense weights of kBandOutputs neighbouring outputs, over the samples that they
// read. A *lane* is one element of a SIMD vector, and a *quad* is 128 bits of one. `cval` is the
// constant that stands for what lies outside the source.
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
constexpr bool kIsReadDirectly =
    std::is_same_v<Element, T> ||
    (sizeof(T) == 4 && (std::is_same_v<Element, unsigned char> || std::is_same_v<Element, short> ||
                        std::is_same_v<Element, unsigned short>));

// How a job is cut into tiles. Channels are side by side, or are done one by one.
template <class T>
struct Layout {
  PassJob<T> job;
  Int64 side_by_side = 1;  // the channels in a tile: all if they are interleaved, or else one
  bool reads_directly;     // otherwise the first pass reads converted copies of the rows
  // For each axis: a tile's outputs, the number of tiles, and the most samples that a tile reads.
  std::vector<Int64> extents, counts, spans;
  Int64 tile_count = 1, buffer_size = 0;

  // Shrinking is mostly reading, so it takes the axes in the order of memory. Any other job keeps
  // their order, and with it the same rounding for every layout.
  Layout(const PassJob<T>& given, bool shrinks) : job(given) {
    if (shrinks) {
      std::stable_sort(job.axes.begin(), job.axes.end(), [](const auto& a, const auto& b) {
        return magnitude(a.source_stride) > magnitude(b.source_stride);
      });
    }
    const Int64 size = element_bytes(job.source_dtype), stride = job.axes.back().source_stride;
    if (job.source_channel_stride == size && stride == size * job.channels) {
      side_by_side = job.channels;
    }
    reads_directly =
        stride == side_by_side * size && with_element_type(job.source_dtype, [](auto element) {
          return kIsReadDirectly<T, decltype(element)>;
        });
  }

  // Halves the longest side of a tile until it fits in cache. False if it stays too large.
  bool find_tiles() {
    const int ndim = static_cast<int>(job.axes.size());
    extents = counts = spans = std::vector<Int64>(ndim);
    // Copies of rows are worth sharing among more outputs.
    set_extent(0, reads_directly ? 1 : tuning::kCopiedTileDepth);
    for (int a = 1; a < ndim; ++a) set_extent(a, job.axes[a].length);
    while (true) {
      buffer_size = extents[0] * side_by_side;
      int longest = 0;
      for (int a = 1; a < ndim; ++a) {
        buffer_size *= a < ndim - 1 ? std::max(spans[a], extents[a]) : spans[a];
        const bool halves = extents[a] > tuning::kFewestBandTileOutputs;
        if (halves && (longest == 0 || spans[a] > spans[longest])) longest = a;
        if (buffer_size > Int64{1} << 31) buffer_size = Int64{1} << 31;
      }
      if (buffer_size * Int64{sizeof(T)} <= tuning::kBandTileBytes || longest == 0) break;
      set_extent(longest, divide_up<Int64>(extents[longest], 2));
    }
    for (const Int64 count : counts) tile_count *= count;
    return scratch_bytes() <= tuning::kLargestTileBytes;
  }

  // The outputs of a row that the last pass finishes at once.
  Int64 piece_outputs() const {
    return std::min(round_up(divide_up(tuning::kBandPieceValues, side_by_side), 32),
                    extents.back());
  }

  // Returns the length of a buffer for `places` samples or outputs of the last axis, with a row in
  // each lane. It includes spare room for the transposes.
  Int64 size_in_lanes(Int64 places) const { return (places * side_by_side + kLanes<T>)*kLanes<T>; }

  // Returns the memory that one thread needs for a tile.
  Int64 scratch_bytes() const {
    return (2 * buffer_size + size_in_lanes(spans.back()) + 2 * size_in_lanes(piece_outputs())) *
           sizeof(T);
  }

 private:
  // Sets a tile's outputs along axis `a`, rounded up to whole bands, and the count and span that
  // follow.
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

// One thread's scratch and loops for its tiles.
template <class T>
class BandWorker {
 public:
  explicit BandWorker(const Layout<T>& layout)
      : layout_(layout),
        job_(layout.job),
        last_(static_cast<int>(job_.axes.size()) - 1),
        bands_(last_ + 1),
        store_row_(row_storer<T>(job_.output_dtype)) {
    for (int i = 0; i < std::min(last_, 2); ++i)
      buffers_[i] = Scratch<T>(layout.buffer_size + kSlack);
    samples_ = Scratch<T>(layout.size_in_lanes(layout.spans.back()));
    results_ = Scratch<T>(layout.size_in_lanes(layout.piece_outputs()));
    row_ = Scratch<T>(layout.size_in_lanes(layout.piece_outputs()));
  }

  // Computes one tile of one channel, or of all interleaved ones. Returns false if a result is not
  // finite.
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

  // Applies the first axis's bands to the tile's samples at `source`, and writes the buffer `to`.
  // It recurses from axis `a` down to single rows of the last axis.
  GH_NO_INLINE void first_pass(int a, const char* source, T* to) {
    if (a < last_) {
      for (Int64 i = 0; i < bands_[a].count(); ++i) {
        first_pass(a + 1, source + i * job_.axes[a].source_stride, to + i * sizes_[a]);
      }
      return;
    }
    if (!layout_.reads_directly) return first_pass_on_copies(source, to);
    with_element_type(job_.source_dtype, [&](auto element) {
      using Element = decltype(element);
      if constexpr (kIsReadDirectly<T, Element>) {
        const Int64 stride = job_.axes[0].source_stride / Int64{sizeof(Element)};
        for (const Band<T>& band : bands_[0].bands()) {
          const Element* row = reinterpret_cast<const Element*>(source) + band.first * stride;
          apply<true>(band, Rows<const Element>{row, stride}, sizes_[last_ - 1], {to, sizes_[0]});
          to += kBandOutputs * sizes_[0];
        }
      }
    });
  }

  // Does the same for one row of a source that must be converted first.
  void first_pass_on_copies(const char* source, T* to) {
    const Int64 size = sizes_[last_ - 1], first = bands_[0].first();
    const Int64 stride = job_.axes[last_].source_stride / layout_.side_by_side;
    const LoadRow<T> load_row = row_loader<T>(job_.source_dtype);
    copies_.resize(bands_[0].count() * size);
    for (Int64 i = 0; i < bands_[0].count(); ++i)
      load_row(source + (first + i) * job_.axes[0].source_stride, stride, size, &copies_[i * size]);
    for (const Band<T>& band : bands_[0].bands()) {
      apply<false>(band, Rows<const T>{&copies_[(band.first - first) * size], size}, size,
                   {to, sizes_[0]});
      to += kBandOutputs * sizes_[0];
    }
  }

  // Applies the bands of inner axis `a` to `rows` blocks, one for each output of the axes before
  // it. A band's spare outputs spill into the place of the next, which is written later.
  void middle_pass(int a, Int64 rows, const T* from, T* to) const {
    for (Int64 row = 0; row < rows; ++row, from += sizes_[a - 1], to += extent_[a] * sizes_[a]) {
      apply_all(a, from, sizes_[a], to);
    }
  }

  // Applies all bands of axis `a` to samples that each are a row of `size` elements.
  void apply_all(int a, const T* from, Int64 size, T* to) const {
    for (const Band<T>& band : bands_[a].bands()) {
      apply<false>(band, Rows<const T>{from + (band.first - bands_[a].first()) * size, size}, size,
                   {to, size});
      to += kBandOutputs * size;
    }
  }

  // Writes one band's kBandOutputs rows of `size` elements, as weighted sums of the rows `from`.
  // Unlike apply_band (bands.h), it also takes rows shorter than a vector.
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

  // Applies the last axis's bands and writes the output. It takes a vector of rows at a time, each
  // in one lane. Returns false if a result is not finite.
  bool last_pass(Int64 rows, const T* from, char* output) {
    const Int64 size = sizes_[last_ - 1], stride = job_.axes[last_].output_stride;
    const Int64 piece = layout_.piece_outputs();
    Int64 index[kMaxAxes] = {};
    for (Int64 first = 0; first < rows; first += L) {
      const int lanes = static_cast<int>(std::min<Int64>(L, rows - first));
      char* row_outputs[L];
      for (int p = 0; p < lanes; ++p, advance(index, extent_, last_)) {
        row_outputs[p] = output;
        for (int a = 0; a < last_; ++a) row_outputs[p] += index[a] * job_.axes[a].output_stride;
      }
      rows_to_lanes(from + first * size, size, lanes);
      for (Int64 begin = 0; begin < extent_[last_]; begin += piece) {
        const Int64 count = std::min(piece, extent_[last_] - begin);
        const Int64 pitch = round_up(count * layout_.side_by_side, L);
        apply_to_lanes(begin, count);
        if (!lanes_to_rows(count * layout_.side_by_side, pitch)) return false;
        for (int p = 0; p < lanes; ++p)
          write_row(row_.data() + p * pitch, count, row_outputs[p] + begin * stride);
      }
    }
    return true;
  }

  // Transposes `lanes` rows of `size` elements into samples_, as [element][lane]. Spare lanes
  // repeat the last row.
  GH_NO_INLINE void rows_to_lanes(const T* from, Int64 size, int lanes) const {
    const T* rows[L];
    for (int p = 0; p < L; ++p) rows[p] = from + std::min(p, lanes - 1) * size;
    T* samples = samples_.data();
    for (Int64 i = 0; i < size; i += Q) {
      Vec<T> columns[Q];
      columns_of<T>([&](int p) { return load<Quad<T>>(rows[p] + i); }, columns);
      for (int k = 0; k < Q; ++k) store(samples + (i + k) * L, columns[k]);
    }
  }

  // Computes `count` outputs of the last axis, from the tile's output `begin` on. It reads samples_
  // and writes results_.
  GH_NO_INLINE void apply_to_lanes(Int64 begin, Int64 count) const {
    const Int64 size = layout_.side_by_side * L, first = bands_[last_].first();
    const Band<T>* band = bands_[last_].bands().data() + begin / kBandOutputs;
    const T *samples = samples_.data(), cval = job_.cval;
    T* results = results_.data();
    for (Int64 i = 0; i < count; i += kBandOutputs, ++band) {
      apply_band<false>(*band, cval, Rows<const T>{samples + (band->first - first) * size, size},
                        size, {results + i * size, size});
    }
  }

  // Transposes results_ back into row_, as [lane][element] with rows `pitch` apart. Returns false
  // if one of the `count` values of a row is not finite.
  GH_NO_INLINE bool lanes_to_rows(Int64 count, Int64 pitch) const {
    T *results = results_.data(), *rows = row_.data();
    std::fill(results + count * L, results + pitch * L, T{0});
    Vec<T> nan_probe{};
    for (Int64 i = 0; i < count; i += L) {
      for (int q = 0; q < L; q += Q) {
        Vec<T> columns[Q];
        columns_of<T>([&](int p) { return load<Quad<T>>(results + (i + p) * L + q); }, columns);
        Vec<T> zeros{};
        for (int k = 0; k < Q; ++k) {
          store(rows + (q + k) * pitch + i, columns[k]);
          zeros = k ? zeros + columns[k] * 0 : columns[k] * 0;
        }
        nan_probe += zeros;
      }
    }
    return all(nan_probe == 0);
  }

  // Converts and stores `count` outputs, whose channels are side by side in `row`.
  void write_row(const T* row, Int64 count, char* to) const {
    const Int64 channels = layout_.side_by_side, stride = job_.axes[last_].output_stride;
    if (channels == 1 || stride == channels * job_.output_channel_stride) {
      return store_row_(row, count * channels, to, stride / channels);
    }
    T* one_channel = results_.data();
    for (Int64 c = 0; c < channels; ++c) {
      for (Int64 i = 0; i < count; ++i) one_channel[i] = row[i * channels + c];
      store_row_(one_channel, count, to + c * job_.output_channel_stride, stride);
    }
  }

  const Layout<T>& layout_;
  const PassJob<T>& job_;
  const int last_;
  std::vector<Bands<T>> bands_;
  const StoreRow<T> store_row_;
  Int64 extent_[kMaxAxes] = {};
  Int64 sizes_[kMaxAxes] = {};  // of the tile's samples after each axis
  std::vector<T> copies_;
  Scratch<T> buffers_[2];
  Scratch<T> samples_, results_, row_;  // of the last pass: the first two in lanes, then in rows
};

// Whether neighbouring outputs read nearly the same samples. Otherwise most of a band is zeros. It
// is also false for an axis shorter than a band, and for one channel with at most two weights for
// each output.
template <class T>
bool has_narrow_bands(const PassJob<T>& job) {
  Int64 widest = 0;
  for (const PassAxis<T>& axis : job.axes) {
    widest = std::max(widest, axis.width);
    if (axis.length < kBandOutputs) return false;
    for (Int64 i = 0; i < axis.length; i += kBandOutputs) {
      // With the first output of the next band, so that no jump lies between two.
      const Span span = Bands<T>::span_of(axis, i, std::min(i + kBandOutputs + 1, axis.length));
      if (span.count > std::max<Int64>(2 * axis.width, 7)) return false;
    }
  }
  return widest > 2 || job.channels > 1;
}

}  // namespace

// Fills the job's output and returns true. Returns false, with the output undefined, if the job
// does not suit this path or a result is not finite; the caller then uses passes.cpp. `shrinks`
// says that the kernels are wide and that no axis grows.
template <class T>
bool try_band_passes(const PassJob<T>& job, bool shrinks, Team& team) {
  if (job.axes.size() < 2 || !(shrinks || has_narrow_bands(job))) return false;
  Layout<T> layout(job, shrinks);
  if ((shrinks && !layout.reads_directly) || !layout.find_tiles()) return false;
  PerWorker<BandWorker<T>> workers(team);
  std::atomic<bool> finite{true};
  team.run(layout.tile_count * (job.channels / layout.side_by_side), [&](Int64 number, int worker) {
    if (!finite) return;
    if (!workers.get(worker, layout).run(number % layout.tile_count, number / layout.tile_count))
      finite = false;
  });
  return finite;
}

template bool try_band_passes(const PassJob<float>&, bool, Team&);
template bool try_band_passes(const PassJob<double>&, bool, Team&);

}  // namespace gh::cpu
