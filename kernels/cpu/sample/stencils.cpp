// The *stencils*: the inner loops that evaluate staged points from a brick's table, with one for
// each rule. brick_layout.h describes the table, in which a point's terms are adjacent along every
// axis.
//
// D is the number of axes. Each stencil reads `tables`, which holds a table for each of `channels`,
// and writes points.values. A *rule* is how samples are combined: by a weighted sum, as labels, or
// with monotone slopes.
//
// A *brick* is a cache-sized box of the source. A brick's *table* is what its points read: its
// samples, or the values and derivatives at its nodes. To *stage* points is to gather a few hundred
// into dense arrays: each one's offset in the brick's table, and its fraction of its cell on each
// axis. Along one axis, a point is a weighted sum of its *terms*: the values and derivatives at the
// nodes (sample places) around it. A *lane* is one element of a SIMD vector, and a *quad* is 128
// bits of one.
#include "stencils.h"

#include "../../core/monotone.h"
#include "../constants.h"
#include "cubic_stencil.h"

namespace gh::cpu {
namespace {

// The number of axes and of terms, in all and at one node, as the constants that core/ asks for.
template <int D, int Terms, int Multiplicity>
struct FixedKind {
  static constexpr int ndim = D, terms = Terms, multiplicity = Multiplicity;
};

// One point's terms along the last axis, held in as few vectors as cover them.
template <class T, int Terms>
struct TermRow {
  static constexpr int kWidth = Terms <= kQuadLanes<T> ? kQuadLanes<T> : kLanes<T>;
  static constexpr int kPieces = divide_up(Terms, kWidth);
  Vec<T, kWidth> pieces[kPieces];

  // Returns quad `q` of the row.
  GH_INLINE Quad<T> quad(int q) const {
    constexpr int Q = kQuadLanes<T>;
    const auto piece = pieces[q * Q / kWidth];
    if (q * Q % kWidth == 0) return shuffle<LanesFrom<0>, Q>(piece, piece);
    return shuffle<LanesFrom<kWidth - Q>, Q>(piece, piece);
  }
};

// Returns the weighted sum of one point's rows over axis A and those after it, all but the last.
// `from` is the address of its first term, and `lane` picks the point's own `weights`.
template <int A, int D, class T, int Terms>
GH_INLINE TermRow<T, Terms> sum_rows(const char* from, const Strides<D>& strides,
                                     const T (&weights)[D][Terms][kLanes<T>], int lane) {
  using Row = TermRow<T, Terms>;
  Row sum;
  if constexpr (A == D - 1) {
    for (int i = 0; i < Row::kPieces; ++i) {
      sum.pieces[i] = load<Vec<T, Row::kWidth>>(from + i * Row::kWidth * sizeof(T));
    }
  } else {
    from = opaque(from);
    // Adds the weighted row of term k along axis A.
    const auto add = [&](int k) __attribute__((always_inline)) {
      const Row row = sum_rows<A + 1>(strides.step(from, A, k), strides, weights, lane);
      for (int i = 0; i < Row::kPieces; ++i) {
        const auto term = weights[A][k][lane] * row.pieces[i];
        sum.pieces[i] = k == 0 ? term : sum.pieces[i] + term;
      }
    };
    // Only short loops are unrolled: those of up to 18 loads.
    if constexpr (power(Terms, D - 1 - A) * Row::kPieces <= 18) {
#pragma GCC unroll 6
      for (int k = 0; k < Terms; ++k) add(k);
    } else {
      sum = Row{};
#pragma GCC unroll 1
      for (int k = 0; k < Terms; ++k) add(k);
    }
  }
  return sum;
}

// The stencil for any polynomial basis. Weights are computed with a point in each lane, and rows
// are summed with a term in each lane. Transposing the row sums leads back to the first form.
template <class T, int D, int Terms>
void weighted_sum(const CpuJob<T>& job, const BrickLayout& layout, const T* tables, int channels,
                  StagedPoints<T>& points) {
  constexpr int L = kLanes<T>, Q = kQuadLanes<T>;
  const Strides<D> strides(layout, sizeof(T));
  for (int i = 0, count = points.count; i < count; i += L) {
    alignas(kCacheLine) T weights[D][Terms][L];
    for (int a = 0; a < D; ++a) {
      const auto t = load<Vec<T>>(points.fractions[a] + i);
      for (int k = 0; k < Terms; ++k) store(weights[a][k], term_weight(job.basis, Terms, k, t));
    }
    for (int c = 0; c < channels; ++c) {
      keep_in_memory(weights);
      const T* table = tables + Int64{c} * layout.table_size;
      TermRow<T, Terms> rows[L];
#pragma GCC unroll 8
      for (int p = 0; p < L; ++p) {
        const char* cell = reinterpret_cast<const char*>(table + points.offsets[i + p]);
        rows[p] = sum_rows<0>(cell, strides, weights, p);
      }
      Vec<T> sum{};
      constexpr int kQuads = divide_up(Terms, Q);
#pragma GCC unroll 3
      for (int q = 0; q < kQuads; ++q) {
        Vec<T> columns[Q];
        columns_of<T>([&](int p) { return rows[p].quad(q); }, columns);
#pragma GCC unroll 4
        for (int k = 0; k < Q; ++k) {
          if (q * Q + k < Terms) sum += columns[k] * load<Vec<T>>(weights[D - 1][q * Q + k]);
        }
      }
      store(points.values[c] + i, sum);
    }
  }
}

// The stencil for order 0, which copies each point's sample.
template <class T>
void nearest(const CpuJob<T>&, const BrickLayout& layout, const T* tables, int channels,
             StagedPoints<T>& points) {
  for (int c = 0; c < channels; ++c, tables += layout.table_size) {
    for (int i = 0; i < points.count; ++i) points.values[c][i] = tables[points.offsets[i]];
  }
}

// The stencil for labels, which copies the label that has the most weight among a cell's corners.
template <class T, int D>
void labels(const CpuJob<T>&, const BrickLayout& layout, const T* tables, int channels,
            StagedPoints<T>& points) {
  constexpr int kCorners = 1 << D;
  int steps[kCorners] = {};
  for (int corner = 0; corner < kCorners; ++corner) {
    for (int a = 0; a < D; ++a) steps[corner] += (corner >> a & 1) * layout.term_strides[a];
  }
  for (int c = 0; c < channels; ++c, tables += layout.table_size) {
    for (int i = 0; i < points.count; ++i) {
      const T* cell = tables + points.offsets[i];
      bool uniform = true;
      for (const int step : steps) uniform &= cell[step] == cell[0];
      Int64 winner = 0;
      if (!uniform) {
        Point<T, int, D> point{};
        for (int a = 0; a < D; ++a) point.fraction[a] = points.fractions[a][i];
        T weights[kCorners];
        for (int k = 0; k < kCorners; ++k)
          weights[k] = corner_weight(FixedKind<D, 2, 1>{}, point, k);
        winner = winning_corner(
            kCorners, nearest_corner(FixedKind<D, 2, 1>{}, point),
            [&](Int64 k) { return weights[k]; }, [&](Int64 k) { return Label{cell[steps[k]], 0}; });
      }
      points.values[c][i] = cell[steps[winner]];
    }
  }
}

// The stencil for monotone slopes. The table holds plain samples: each point's 4^D are gathered,
// with a point in each lane.
template <class T, int D>
void monotone(const CpuJob<T>& job, const BrickLayout& layout, const T* tables, int channels,
              StagedPoints<T>& points) {
  using V = Vec<T>;
  using Sum = MonotoneSum<V, T, D>;
  constexpr int kWindow = power(4, D);
  struct {
    int terms, multiplicity;
    enum { ndim = D };
  } const kind{job.kind.terms, job.kind.multiplicity};
  // Returns the stride of axis a in a point's window of 4^D samples, which is in C order.
  const auto window_stride = [](int a) { return 1 << 2 * (D - 1 - a); };
  int row_steps[kWindow / 4] = {};
  for (int row = 0; row < kWindow / 4; ++row) {
    for (int a = 0; a < D - 1; ++a) {
      row_steps[row] += 4 * row / window_stride(a) % 4 * layout.term_strides[a];
    }
  }
  for (int i = 0; i < points.count; i += kLanes<T>) {
    V fractions[D];
    for (int a = 0; a < D; ++a) fractions[a] = load<V>(points.fractions[a] + i);
    for (int c = 0; c < channels; ++c) {
      V samples[kWindow];
      Range<V> ranges[kWindow];
      for (int j = 0; j < kWindow; j += kQuadLanes<T>) {
        const T* from = tables + Int64{c} * layout.table_size + row_steps[j / 4] + j % 4;
        V columns[kQuadLanes<T>];
        columns_of<T>([&](int p) { return load<Quad<T>>(from + points.offsets[i + p]); }, columns);
        for (int k = 0; k < kQuadLanes<T>; ++k) {
          samples[j + k] = columns[k];
          ranges[j + k] = range_of<T>(columns[k]);
        }
      }
      // Each corner of the cell needs the range of the 3^D samples around it. Axis by axis, four
      // ranges are merged into two: that of the first three, and that of the last three.
      for (int blocks = 1, size = kWindow / 4; size > 0; blocks *= 2, size /= 4) {
        for (int block = 0; block < blocks; ++block) {
          for (int j = 0; j < size; ++j) {
            const Range<V>* from = ranges + 4 * block * size + j;
            const Range<V> middle = merge(from[size], from[2 * size]);
            const Range<V> lower = merge(from[0], middle), upper = merge(from[3 * size], middle);
            ranges[2 * block * size + j] = lower;
            ranges[(2 * block + 1) * size + j] = upper;
          }
        }
      }
      Sum sum(kind, job.basis, fractions);
      for (int corner = 0; corner < 1 << D; ++corner) {
        int centre = 0, range = 0;
        for (int a = 0; a < D; ++a) {
          centre += (1 + (corner >> a & 1)) * window_stride(a);
          range = 2 * range + (corner >> a & 1);
        }
        sum.add_corner(kind, corner, samples[centre], ranges[range],
                       [&](int a, int step) { return samples[centre + step * window_stride(a)]; });
      }
      store(points.values[c] + i, sum.result());
    }
  }
}

}  // namespace

// Returns the stencil for this rule, this number of axes and terms, and this layout of the table.
template <class T>
Stencil<T> stencil_for(Kind kind, [[maybe_unused]] const BrickLayout& layout) {
  if (kind.terms == 1) return &nearest<T>;
  return with_constant<1, kMaxBrickAxes>(kind.ndim, [&](auto ndim) -> Stencil<T> {
    constexpr int D = ndim();
    if (kind.rule == kLabels) return &labels<T, D>;
    if (kind.rule == kMonotone) return &monotone<T, D>;
#if defined(__AVX2__)
    if constexpr (sizeof(T) == 4 && D > 1) {
      if (layout.paired) return &paired_cubic<D>;
    }
#endif
    return with_constant<2, kMaxTerms>(
        kind.terms, [](auto terms) -> Stencil<T> { return &weighted_sum<T, D, terms()>; });
  });
}

template Stencil<float> stencil_for(Kind, const BrickLayout&);
template Stencil<double> stencil_for(Kind, const BrickLayout&);

}  // namespace gh::cpu
