// Sampling from *jets*, the values and derivatives at the nodes, for sources of four axes and more.
// There a cache-sized box of jets would be mostly halo, so they are built only for the cells that
// have points. resample.cpp chooses this path.
//
// Points are grouped by their cell on the first axis, then on the second, and so on. For each group
// that repays it, that axis's samples are filtered into the cell's terms. A *block* holds the terms
// of the axes that are done, each with all samples of the others.
//
// The nested groups are the *tree*. A *cell* lies between two nodes (sample places), and its
// *terms* on an axis are the values and derivatives at those. Its *taps* are the samples that the
// terms are filtered from. The *halo* is the samples around a box that the filters read, and `cval`
// is the constant outside the source. Ranges [begin, end) of int hold the numbers of points in a
// SortedPoints. *Bricks* are the cache-sized boxes of jets that other paths use.
#include <cmath>
#include <numeric>

#include "../../core/point.h"
#include "../combine.h"
#include "../rows.h"
#include "brick_tasks.h"

namespace gh::cpu {
namespace {

constexpr int kMaxTaps = 2 + 2 * kMaxRadius;

// The sizes of the blocks. Once a axes are done, a block is `rows[a]` combinations of terms, each a
// row of `row_sizes[a]` samples in C order. An axis that `cval` continues has one more sample than
// it stores, which holds `cval`.
template <class T>
struct TreeShape {
  Int64 lengths[kMaxAxes], row_sizes[kMaxAxes + 1], rows[kMaxAxes + 1];
  double scratch = 0;  // elements for each thread

  // Finds the scratch that a job needs, and if that fits, the sizes of its blocks.
  explicit TreeShape(const CpuJob<T>& job) {
    const int ndim = job.kind.ndim;
    double size = 1, terms = 1;
    for (int a = 0; a < ndim; ++a) {
      lengths[a] = job.source.axes[a].stored + pads_with_cval(job.source.mode);
      size *= static_cast<double>(lengths[a]);
    }
    scratch = size / static_cast<double>(lengths[0]) * 3;
    for (int a = 0; a < ndim; ++a) {
      scratch += (terms *= job.kind.terms) * (size /= static_cast<double>(lengths[a]));
    }
    if (!fits()) return;
    row_sizes[ndim] = rows[0] = 1;
    for (int a = ndim - 1; a >= 0; --a) row_sizes[a] = row_sizes[a + 1] * lengths[a];
    for (int a = 0; a < ndim; ++a) rows[a + 1] = rows[a] * job.kind.terms;
  }

  // Tells whether one thread's blocks stay within the budget. Otherwise the sizes are not set.
  bool fits() const { return scratch * sizeof(T) <= tuning::kTreeScratchBytes; }
};

// The located points of a stretch of the output, in the order of their cells.
template <class T>
struct SortedPoints {
  int ndim;
  std::vector<int> cells, order;
  std::vector<T> fractions;
  std::vector<Int64> flats;  // each point's flat index in the output

  // Returns a point's cell on axis `a`.
  int cell(int point, int a) const { return cells[Int64{point} * ndim + a]; }

  // Locates outputs [begin, end), and sorts them on the first axis. Those outside get `cval` at
  // once.
  SortedPoints(const CpuJob<T>& job, Int64 begin, Int64 end) : ndim(job.kind.ndim) {
    Point<T, Int64, kMaxAxes> point;
    for (Int64 flat = begin; flat < end; ++flat) {
      if (!locate_flat(job, flat, point)) {
        fill_channels(job, job.output.data + flat * job.output.stride);
        continue;
      }
      flats.push_back(flat);
      for (int a = 0; a < ndim; ++a) cells.push_back(static_cast<int>(point.cell[a]));
      fractions.insert(fractions.end(), point.fraction, point.fraction + ndim);
    }
    order.resize(flats.size());
    std::iota(order.begin(), order.end(), 0);
    sort_by(0, order.data(), order.data() + order.size());
  }

  // Sorts some points by their cell on axis `a`. It does so by counting, as there are few cells.
  void sort_by(int a, int* begin, int* end) const {
    if (end - begin < 2) return;
    const auto [lowest, highest] =
        std::minmax_element(begin, end, [&](int p, int q) { return cell(p, a) < cell(q, a); });
    const int first = cell(*lowest, a);
    std::vector<int> starts(cell(*highest, a) - first + 2), points(begin, end);
    for (const int point : points) ++starts[cell(point, a) - first + 1];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    for (const int point : points) begin[starts[cell(point, a) - first]++] = point;
  }

  // Returns the end of the sorted points that share the first one's cell on axis `a`.
  int* end_of_group(int a, int* begin, int* end) const {
    return std::find_if(begin, end, [&](int p) { return cell(p, a) != cell(*begin, a); });
  }
};

// One thread's blocks, with one for each depth of the tree.
template <class T>
class CellTree {
 public:
  CellTree(const CpuJob<T>& job, const TreeShape<T>& shape)
      : job_(job),
        kind_(job.kind),
        shape_(shape),
        load_row_(row_loader<T>(job.source.dtype)),
        blocks_(kind_.ndim + 1) {
    for (int a = 1; a <= kind_.ndim; ++a)
      blocks_[a] = Scratch<T>(shape.rows[a] * shape.row_sizes[a]);
    for (Scratch<T>& sums : sums_) sums = Scratch<T>(shape.row_sizes[1]);
    for (int a = 0; a < kind_.ndim; ++a) {
      lines_[a].assign(shape.lengths[a], job.source.axes[a].stride,
                       [&](Int64 i) { return i < job.source.axes[a].stored ? i : kFill; });
    }
    weights_.resize(shape.rows[kind_.ndim]);
    terms_.resize(std::max<Int64>(shape.rows[kind_.ndim], kMaxTaps));
  }

  // Writes the results of some points that share their cell on the first axis.
  void run(const SortedPoints<T>& points, int* begin, int* end, Team& team) {
    points_ = &points;
    team_ = &team;
    for (channel_ = 0; channel_ < job_.source.channels; ++channel_) {
      first_block(points.cell(*begin, 0));
      descend(1, begin, end);
    }
    for (const int* point = begin; job_.clips && point != end; ++point) {
      clip_channels(job_, point_of(*point),
                    job_.output.data + points.flats[*point] * job_.output.stride);
    }
  }

 private:
  using V = Vec<T>;
  static constexpr int L = kLanes<T>;

  // Returns the address of the current channel of the source.
  const char* channel() const { return job_.source.data + channel_ * job_.source.channel_stride; }

  // Returns the index in a block of sample `i` of axis `a`. The boundary mode applies if `i` is
  // outside the source.
  Int64 sample_index(int a, Int64 i) const {
    const Int64 stored = stored_index(job_.source.axes[a], i, job_.source.mode);
    return stored == kFill ? shape_.lengths[a] - 1 : stored;
  }

  // Loads the source's samples along axis `a` and those after it, in C order. Null stands for
  // `cval`.
  GH_NO_INLINE void load_slice(int a, const char* address, T* to) const {
    if (a >= kind_.ndim - 1 || a >= kMaxAxes - 1) {
      return lines_[a].load(address, job_.source.dtype, load_row_, static_cast<T>(job_.source.cval),
                            to);
    }
    for (Int64 i = 0; i < shape_.lengths[a]; ++i) {
      load_slice(a + 1, lines_[a].step(address, i), to + i * shape_.row_sizes[a + 1]);
    }
  }

  // Makes the block of a cell of the first axis. It reads the source a few slices of the second
  // axis at a time.
  void first_block(int cell) {
    const Int64 size = shape_.row_sizes[2], taps = tap_count(kind_);
    slices_.resize(taps * size + L);
    non_finite_ = false;
    for (Int64 i = 0; i < shape_.lengths[1]; ++i) {
      const T* rows[kMaxTaps];
      for (int tap = 0; tap < taps; ++tap) {
        const char* plane = lines_[0].step(channel(), sample_index(0, cell - kind_.radius + tap));
        load_slice(2, lines_[1].step(plane, i), &slices_[tap * size]);
        rows[tap] = &slices_[tap * size];
      }
      V nan_probe{};
      for (Int64 j = 0; j < taps * size; j += L) nan_probe += load<V>(&slices_[j]) * 0;
      non_finite_ |= !all(nan_probe == 0);
      for (int term = 0; term < kind_.terms; ++term) {
        make_term(term, rows, size, sums_[0].data());
        std::copy_n(sums_[0].data(), size,
                    blocks_[1].data() + term * shape_.row_sizes[1] + i * size);
      }
    }
  }

  // Writes one term of a cell, from the rows of its taps. `rows` has one row of `size` elements
  // for each tap, and `term` is node * multiplicity + derivative. It writes whole vectors, and so
  // past `size`.
  GH_INLINE void make_term(int term, const T* const* rows, Int64 size, T* to) const {
    const int derivative = term % kind_.multiplicity;
    const T* const* node = rows + kind_.radius + term / kind_.multiplicity;
    if (derivative == 0)
      return copy_bytes(reinterpret_cast<char*>(to), reinterpret_cast<const char*>(node[0]),
                        size * Int64{sizeof(T)});
    const T* filter = job_.basis.filters[derivative];
    const int radius = kind_.radius;
    for (Int64 i = 0; i < size; i += L) {
      const V centre = load<V>(node[0] + i);
      V sum{};
      for (int m = radius; m > 0; --m) {
        const V above = load<V>(node[m] + i), below = load<V>(node[-m] + i);
        sum += filter[m] * (derivative == 1 ? above - below : (above - centre) + (below - centre));
      }
      store(to + i, sum);
    }
    for (Int64 i = 0; non_finite_ && i < size; i += L) {
      const Neighbours<V> around{load<V>(node[-1] + i), load<V>(node[0] + i), load<V>(node[1] + i)};
      store(to + i, repair_derivative(derivative, load<V>(to + i), around));
    }
  }

  // Evaluates points that share the block of the axes before `a`, in groups where that repays a
  // further block.
  void descend(int a, int* begin, int* end) {
    team_->checkpoint();
    // Tells whether a group of `count` points should get a block of its own for axis `a`.
    // Only terms keep non-finite samples from spreading, so then every group has its block made.
    // Otherwise it must save more than it costs, which is about radius + 3 steps for each element.
    const auto repays = [&](Int64 count) {
      if (a == kind_.ndim) return false;
      const Int64 next = shape_.rows[a + 1] * round_up(shape_.row_sizes[a + 1], L);
      const Int64 saved = shape_.rows[a] * round_up(shape_.row_sizes[a], L) - next;
      return non_finite_ || count * saved > next * (kind_.radius + 3);
    };
    if (repays(end - begin)) points_->sort_by(a, begin, end);
    for (int* next; begin != end; begin = next) {
      next = repays(end - begin) ? points_->end_of_group(a, begin, end) : end;
      if (!repays(next - begin)) {
        for (const int* point = begin; point != next; ++point) evaluate(a, *point);
        continue;
      }
      make_block(a, points_->cell(*begin, a));
      descend(a + 1, begin, next);
    }
  }

  // Makes the next block, by filtering axis `a` of the current one into the terms of a cell.
  void make_block(int a, int cell) {
    const Int64 size = shape_.row_sizes[a + 1];
    const T* rows[kMaxTaps];
    const int taps = tap_count(kind_);
    for (int tap = 0; tap < taps; ++tap)
      rows[tap] = blocks_[a].data() + sample_index(a, cell - kind_.radius + tap) * size;
    T* to = blocks_[a + 1].data();
    for (Int64 row = 0; row < shape_.rows[a]; ++row) {
      for (int term = 0; term < kind_.terms; ++term, to += size) make_term(term, rows, size, to);
      for (int tap = 0; tap < taps; ++tap) rows[tap] += shape_.row_sizes[a];
    }
  }

  // Returns the cells and fractions of one of the sorted points.
  Point<T, Int64, kMaxAxes> point_of(int number) const {
    Point<T, Int64, kMaxAxes> point{};
    for (int a = 0; a < kind_.ndim; ++a) {
      point.cell[a] = points_->cell(number, a);
      point.fraction[a] = points_->fractions[Int64{number} * kind_.ndim + a];
    }
    return point;
  }

  // Writes the result of point `number` in the current channel. It sums the terms of the axes
  // before `depth`, and then the taps of each other axis.
  void evaluate(int depth, int number) {
    const T* fractions = &points_->fractions[Int64{number} * kind_.ndim];
    T own[kMaxTerms];
    // Sets `own` to the weights of the point's terms on axis `a`.
    const auto set_weights = [&](int a) {
      for (int k = 0; k < kind_.terms; ++k)
        own[k] = term_weight(job_.basis, kind_.terms, k, fractions[a]);
    };
    weights_[0] = 1;
    for (int a = depth - 1; a >= 0; --a) {
      set_weights(a);
      const Int64 done = shape_.rows[depth - 1 - a];
      for (int k = kind_.terms - 1; k >= 0; --k) {
        for (Int64 i = 0; i < done; ++i) weights_[k * done + i] = weights_[i] * own[k];
      }
    }
    const Int64 rows = shape_.rows[depth], size = shape_.row_sizes[depth];
    Int64 count = 0;
    for (Int64 row = 0; row < rows; ++row) {
      // A non-finite sample at a corner of no weight does not count.
      if (weights_[row] != 0) terms_[count++] = {blocks_[depth].data() + row * size, weights_[row]};
    }
    combine<false>(terms_.data(), count, 0, round_up(size, L), sums_[depth % 2].data());
    for (int a = depth; a < kind_.ndim; ++a) {
      set_weights(a);
      const Int64 first = points_->cell(number, a) - kind_.radius;
      for (int tap = 0; tap < tap_count(kind_); ++tap) {
        terms_[tap] = {sums_[a % 2].data() + sample_index(a, first + tap) * shape_.row_sizes[a + 1],
                       tap_weight(job_.basis, kind_, own, tap)};
      }
      combine<false>(terms_.data(), tap_count(kind_), 0, round_up(shape_.row_sizes[a + 1], L),
                     sums_[(a + 1) % 2].data());
    }
    T value = sums_[kind_.ndim % 2].data()[0];
    if (!is_finite(value))
      value = interpolate_beside_non_finite(kind_, job_.source, job_.basis, channel(),
                                            point_of(number));
    const auto& output = job_.output;
    write(output.data + points_->flats[number] * output.stride + channel_ * output.channel_stride,
          output.dtype, value);
  }

  const CpuJob<T>& job_;
  const Kind kind_;
  const TreeShape<T>& shape_;
  const LoadRow<T> load_row_;
  const SortedPoints<T>* points_ = nullptr;
  Team* team_ = nullptr;
  Int64 channel_ = 0;
  bool non_finite_ = false;
  Line lines_[kMaxAxes];
  std::vector<Scratch<T>> blocks_;
  Scratch<T> sums_[2];
  std::vector<T> slices_, weights_;
  std::vector<RowTerm<T>> terms_;
};

}  // namespace

// Fills the job's output and returns true. Returns false, with nothing done, unless the job is
// plain Hermite interpolation in three axes or more, its blocks fit in memory, and its estimated
// cost is at most `most_cycles`.
template <class T>
bool try_cell_tree(const CpuJob<T>& job, double most_cycles, Team& team) {
  const Kind kind = job.kind;
  // Three axes come here only if the job is too large for bricks.
  if (kind.ndim < 3 || kind.rule != kFiltered || kind.multiplicity == 1) return false;
  const TreeShape<T> shape(job);
  if (!shape.fits()) return false;
  // Each cell of the first axis reads all of its taps' slices.
  const double cells = static_cast<double>(std::min(job.count, shape.lengths[0]));
  const double cycles = cells * 2 * tap_count(kind) * static_cast<double>(shape.row_sizes[1]);
  if (cycles > most_cycles) return false;

  PerWorker<CellTree<T>> trees(team);
  for (Int64 first = 0; first < job.count; first += tuning::kTreePoints) {
    SortedPoints<T> points(job, first, std::min(first + tuning::kTreePoints, job.count));
    int* const end = points.order.data() + points.order.size();
    std::vector<int*> starts{points.order.data()};
    while (starts.back() != end) starts.push_back(points.end_of_group(0, starts.back(), end));
    team.run(starts.size() - 1, [&](Int64 group, int worker) {
      trees.get(worker, job, shape).run(points, starts[group], starts[group + 1], team);
    });
  }
  return true;
}

template bool try_cell_tree(const CpuJob<float>&, double, Team&);
template bool try_cell_tree(const CpuJob<double>&, double, Team&);

}  // namespace gh::cpu
