// The CPU's *push*: the transpose of sampling, which `splat` and gradients by the source need.
//
// It goes through the source in *bricks*, cache-sized boxes (sample/brick_layout.h). A brick's
// points add to a table of *jets*, the values and derivatives at its nodes. The derivative filters
// then run in reverse to give a box of samples, and that box is added to the source as the boundary
// mode says.
//
// The job's output is read here, as the values to add, and its source is written. Along one axis, a
// point is a weighted sum of its *terms*: the values and derivatives at the nodes (sample places)
// around it. To *stage* points is to gather a few hundred into dense arrays: each one's offset in
// the brick's table, and its fraction of its cell on each axis. The *paired* layout, for float32
// cubics on AVX2, joins the last two axes: a node of the table holds (f, f_y, f_x, f_xy) side by
// side. The *halo* is the margin of samples that the derivative filters read around the part being
// built. The index kFill stands for `cval`, the constant outside the source.
#include "../../core/neighbours.h"
#include "../combine.h"
#include "../sample/cubic_stencil.h"
#include "batch_stager.h"

namespace gh::cpu {
namespace {

// What one task adds to the source: the samples of its brick and their halo, for some channels.
template <class T>
class Box {
 public:
  // Makes room for the box of the brick at `corner`.
  void move_to(const CpuJob<T>& job, const BrickLayout& layout, const int* corner,
               Int64 first_channel, int channels) {
    job_ = &job, layout_ = &layout, first_channel_ = first_channel, channels_ = channels;
    if (!samples_.data()) samples_ = Scratch<T>(Int64{layout.box_size} * layout.channels);
    for (int a = 0; a < layout.ndim; ++a) {
      const Axis<Int64>& axis = job.source.axes[a];
      const Int64 cells = std::min<Int64>(layout.cells[a], axis.last_cell - corner[a] + 1);
      first_[a] = corner[a] - taps_below(job.kind);
      indices_[a].resize(cells + tap_count(job.kind) - 1);
      for (std::size_t i = 0; i < indices_[a].size(); ++i)
        indices_[a][i] = stored_index(axis, first_[a] + static_cast<Int64>(i), job.source.mode);
    }
  }

  // Returns one channel of the box, in C order.
  T* samples(int channel) const { return samples_.data() + Int64{channel} * layout_->box_size; }

  // Adds the samples whose index on the source's first axis is in [begin, end). If the source has
  // only one axis, all samples are added.
  void add_to_source(Int64 begin, Int64 end) const {
    const auto& source = job_->source;
    for (int c = 0; c < channels_; ++c) {
      char* to = const_cast<char*>(source.data) + (first_channel_ + c) * source.channel_stride;
      add(0, samples(c), to, begin, end);
    }
  }

 private:
  // Adds the box's samples along axis `a` and those after it, within [lowest, limit) on axis 0.
  GH_NO_INLINE void add(int a, const T* from, char* to, Int64 lowest, Int64 limit) const {
    const std::vector<Int64>& indices = indices_[a];
    const Int64 stride = job_->source.axes[a].stride, count = indices.size();
    if (a + 1 < layout_->ndim && a + 1 < kMaxBrickAxes) {
      for (Int64 i = 0; i < count; ++i, from += layout_->box_strides[a]) {
        if (indices[i] == kFill || (a == 0 && (indices[i] < lowest || indices[i] >= limit)))
          continue;
        add(a + 1, from, to + indices[i] * stride, lowest, limit);
      }
      return;
    }
    // The stretch that lies inside the array is in order, and the boundary mode maps the rest.
    const Int64 first = first_[a], begin = clamp<Int64>(-first, 0, count);
    const Int64 end = clamp<Int64>(job_->source.axes[a].length - first, begin, count);
    T* __restrict row = reinterpret_cast<T*>(to);
    // Adds samples [i, stop) of the row at the indices that the boundary mode gives them.
    const auto add_folded = [&](Int64 i, Int64 stop) {
      for (; i < stop; ++i) {
        if (indices[i] != kFill) row[indices[i]] += from[i];
      }
    };
    add_folded(0, begin);
    for (Int64 i = begin; i < end; ++i) row[first + i] += from[i];
    add_folded(end, count);
  }

  const CpuJob<T>* job_ = nullptr;
  const BrickLayout* layout_ = nullptr;
  Int64 first_channel_ = 0, first_[kMaxBrickAxes] = {};
  int channels_ = 0;
  std::vector<Int64> indices_[kMaxBrickAxes];  // of each sample in the source, or kFill
  Scratch<T> samples_;
};

// One thread's scratch for turning the points of a brick into a Box.
template <class T>
class BrickPusher final : BatchStager<T> {
 public:
  BrickPusher(const SampleJob<T>& job, const BrickLayout& layout)
      : Stager(job, layout), last_(layout.ndim - 1) {
    if (!layout.has_jets) return;
    jets_ = Scratch<T>(Int64{layout.table_size} * layout.channels);
    for (int a = 0; a < last_; ++a) slices_[a] = Scratch<T>(layout.term_strides[a]);
    row_ = Scratch<T>(layout.cells[last_] + 1 + 4 * kMaxRadius + kLanes<T>);
  }

  // Fills `box` with the sums of a task's points, for the channels from `first_channel` on.
  void collect(const BrickTask& task, Int64 first_channel, Box<T>& box) {
    this->move_to(task.begin->brick, first_channel);
    box.move_to(sample_, layout_, corner_, first_channel, channels_);
    for (int a = 0; a <= last_; ++a) {
      const Int64 cells_left = sample_.source.axes[a].last_cell - corner_[a] + 1;
      nodes_[a] = static_cast<int>(std::min<Int64>(layout_.cells[a], cells_left)) + 1;
    }
    tables_ = layout_.has_jets ? jets_.data() : box.samples(0);
    std::fill_n(tables_, Int64{layout_.table_size} * channels_, T{0});
    this->stage_runs(task.begin, task.end, this->precision());
    for (int c = 0; c < channels_ && layout_.has_jets; ++c)
      reverse_filters(0, table(c), box.samples(c));
  }

 private:
  using Stager = BatchStager<T>;
  using Stager::batch_, Stager::sample_, Stager::layout_, Stager::corner_, Stager::channels_,
      Stager::points_, Stager::kCapacity;

  // Tells whether `a` is the last axis. The second test bounds the recursions for the compiler.
  bool is_last(int a) const { return a >= last_ || a >= kMaxBrickAxes - 1; }
  // Returns the sums of one channel's jets.
  T* table(int c) const { return tables_ + Int64{c} * layout_.table_size; }

  // Adds the staged points to the tables.
  void flush() override {
    this->read_values();
#if defined(__AVX2__)
    if constexpr (sizeof(T) == 4) {
      if (layout_.paired) {
        const auto push = layout_.ndim == 2 ? paired_cubic_push<2> : paired_cubic_push<3>;
        return push(layout_, tables_, channels_, points_);
      }
    }
#endif
    for (int a = 0; a <= last_; ++a) this->set_weights(a, 0, weights_[a]);
    // Runs scatter_rows for numbers of axes and terms that are compile-time constants.
    const auto scatter = [&](auto axes, auto terms) { scatter_rows<axes(), terms()>(); };
    if (with_common_kind(sample_.kind, scatter)) return;
    for (int c = 0; c < channels_; ++c) {
      for (int i = 0; i < points_.count; ++i) {
        scatter_terms(i, 0, points_.values[c][i], table(c) + points_.offsets[i]);
      }
    }
  }

  // Adds one point's value to its terms along axis `a` and those after it, for any kind of basis.
  GH_NO_INLINE void scatter_terms(int point, int a, T value, T* to) const {
    for (int k = 0; k < sample_.kind.terms; ++k, to += layout_.term_strides[a]) {
      const T share = value * weights_[a][k][point];
      is_last(a) ? void(*to += share) : scatter_terms(point, a + 1, share, to);
    }
  }

  // Adds all staged points to the tables, a row of terms along the last axis at a time.
  template <int D, int Terms>
  GH_NO_INLINE void scatter_rows() {
    // A row is cut to the machine's vectors, since a wider one cannot be passed to a function.
    constexpr int kWidth = Terms < kLanes<T> ? Terms : kLanes<T>;
    using Row = Vec<T, kWidth>;
    const Strides<D> strides(layout_, sizeof(T));
    // Neighbouring points write to overlapping addresses and would stall, so distant ones
    // alternate.
    const int count = points_.count, stretch = divide_up(count, tuning::kPushStreams);
    for (int start = 0; start < stretch; ++start) {
      for (int i = start; i < count; i += stretch) {
        for (int first = 0; first < Terms; first += kWidth) {
          Row along_x{}, rows[Terms];
          for (int k = 0; k < kWidth; ++k) along_x[k] = weights_[D - 1][first + k][i];
          for (int y = 0; y < Terms; ++y) rows[y] = along_x * weights_[D - 2][y][i];
          for (int c = 0; c < channels_; ++c) {
            const T value = points_.values[c][i];
            const char* cell = reinterpret_cast<char*>(table(c) + points_.offsets[i] + first);
#pragma GCC unroll 4
            for (int z = 0; z < (D == 3 ? Terms : 1); ++z) {
              const T share = D == 3 ? value * weights_[0][z][i] : value;
              const char* plane = opaque(strides.step(cell, 0, z));
#pragma GCC unroll 4
              for (int y = 0; y < Terms; ++y) {
                char* to = const_cast<char*>(strides.step(plane, D - 2, y));
                store(to, load<Row>(to) + share * rows[y]);
              }
            }
          }
        }
      }
    }
  }

  // Turns a table of jets into a box of samples, along axis `a` and those after it. Sample s of
  // axis a lies at node s - radius, because of the halo, and collects the nodes within the radius.
  GH_NO_INLINE void reverse_filters(int a, const T* from, T* to) {
    if (is_last(a)) return reverse_row(from, to);
    if (layout_.paired && is_last(a + 1)) return reverse_paired_plane(from, to);
    const int radius = sample_.kind.radius, multiplicity = sample_.kind.multiplicity;
    const Int64 size = layout_.term_strides[a];
    for (int s = 0; s < nodes_[a] + 2 * radius; ++s, to += layout_.box_strides[a]) {
      RowTerm<T> terms[kMaxMultiplicity * (2 * kMaxRadius + 1)];
      int count = 0;
      for (int node = larger(s - 2 * radius, 0); node <= smaller(s, nodes_[a] - 1); ++node) {
        for (int k = 0; k < multiplicity; ++k) {
          const T weight = filter_tap(sample_.basis, k, s - radius - node);
          if (weight != 0) terms[count++] = {from + (node * multiplicity + k) * size, weight};
        }
      }
      combine<false>(terms, count, 0, size, slices_[a].data());
      reverse_filters(a + 1, slices_[a].data(), to);
    }
  }

  // Reverses the filters of both of the last two axes, whose nodes hold (f, f_y, f_x, f_xy).
  void reverse_paired_plane(const T* from, T* to) {
    constexpr int L = kLanes<T>;
    const int radius = sample_.kind.radius, rows = nodes_[last_ - 1];
    const int width = round_up(nodes_[last_], L), pitch = layout_.box_strides[last_ - 1];
    // First along x, which leaves a row of values and a row of slopes for each node along y.
    const int margin = 2 * radius, plane = (rows + 2 * margin) * pitch;
    if (!planes_.data()) {
      planes_ = Scratch<T>(2 * (layout_.cells[last_ - 1] + 1 + 2 * margin) * pitch);
      lines_ = Scratch<T>(4 * (pitch + margin));
    }
    T* const values = planes_.data();
    T* const slopes = values + plane;
    const int line_pitch = pitch + margin;
    T* const line = lines_.data() + margin;  // four of them, with zeros on both sides
    for (int k = 0; k < 4; ++k)
      std::fill(line + k * line_pitch + width, line + k * line_pitch + pitch, T{0});
    for (int y = 0; y < rows; ++y, from += layout_.cell_strides[last_ - 1]) {
      for (int x = 0; x < width; x += L) {
        Vec<T> jet[kQuadLanes<T>];
        columns_of<T>([&](int p) { return load<Quad<T>>(from + 4 * (x + p)); }, jet);
        for (int k = 0; k < kQuadLanes<T>; ++k) store(line + k * line_pitch + x, jet[k]);
      }
      for (int k = 0; k < 2; ++k) {
        reverse_line(line + k * line_pitch - radius, line + (k + 2) * line_pitch - radius, 1, pitch,
                     values + k * plane + (y + margin) * pitch);
      }
    }
    for (T* first : {values, slopes}) {
      std::fill_n(first, margin * pitch, T{0});
      std::fill_n(first + (rows + margin) * pitch, margin * pitch, T{0});
    }
    reverse_line(values + radius * pitch, slopes + radius * pitch, pitch, (rows + margin) * pitch,
                 to);
  }

  // Writes `count` samples, each from its node's value and from the slopes around it, which are
  // `stride` apart.
  GH_INLINE void reverse_line(const T* values, const T* slopes, Int64 stride, int count,
                              T* to) const {
    // Runs the loop for a constant radius. The filter is odd, so its transpose is its negative.
    const auto with_radius = [&](auto radius) {
      T filter[kMaxRadius + 1];
      std::copy_n(sample_.basis.filters[1], kMaxRadius + 1, filter);
      for (int i = 0; i < count; i += kLanes<T>) {
        const auto at = [&](int m) { return load<Vec<T>>(slopes + i + m * stride); };
        store(to + i, load<Vec<T>>(values + i) - filter_line<1, radius()>(filter, at));
      }
    };
    // push_by_bricks chooses the paired layout only for these two radii.
    sample_.kind.radius == 1 ? with_radius(Constant<1>{}) : with_radius(Constant<5>{});
  }

  // Reverses the filters along the last axis, for one row of [node][derivative].
  void reverse_row(const T* from, T* to) {
    const int radius = sample_.kind.radius, multiplicity = sample_.kind.multiplicity;
    const int nodes = nodes_[last_], samples = nodes + 2 * radius;
    std::fill_n(to, samples, T{0});
    T* line = row_.data() + 2 * radius;  // with zeros on both sides
    std::fill_n(line + nodes, 2 * radius + kLanes<T>, T{0});
    for (int k = 0; k < multiplicity; ++k) {
      T* __restrict apart = k == 0 ? to + radius : line;
      if (multiplicity == 2) {
        for (int node = 0; node < nodes; ++node) apart[node] = from[2 * node + k];
      } else {
        for (int node = 0; node < nodes; ++node) apart[node] = from[multiplicity * node + k];
      }
      if (k == 0) continue;
      RowTerm<T> terms[2 * kMaxRadius + 1];
      int count = 0;
      for (int offset = -radius; offset <= radius; ++offset) {
        const T weight = filter_tap(sample_.basis, k, offset);
        if (weight != 0) terms[count++] = {line - radius - offset, weight};
      }
      combine<true>(terms, count, 0, round_up(samples, kLanes<T>), to);
    }
  }

  const int last_;
  T* tables_ = nullptr;  // the jets, or for a basis without any the box itself
  Scratch<T> jets_, slices_[kMaxBrickAxes], row_, planes_, lines_;
  int nodes_[kMaxBrickAxes] = {};
  T weights_[kMaxBrickAxes][kMaxTerms][kCapacity];
};

}  // namespace

// Adds each point's value to the source's samples, with the weights by which sampling would read
// them. The source's last axis must be dense.
template <class T>
void push_by_bricks(const SampleJob<T>& job, Team& team) {
  // The paired layout's reverse filters are compiled only for these two radii.
  const bool has_paired_filter = job.kind.radius == 1 || job.kind.radius == 5;
  const BrickLayout layout(job, job.batch->suits_pairs() && has_paired_filter);
  const Int64 groups = divide_up<Int64>(job.source.channels, layout.channels);
  const Int64 length = job.source.axes[0].length;
  // About four slabs for each thread even out their loads.
  const Int64 slab = layout.ndim == 1 ? length : divide_up<Int64>(length, 4 * team.workers());
  PerWorker<BrickPusher<T>> pushers(team);
  std::vector<Box<T>> boxes(team.workers() == 1 ? 1 : tuning::kPushBoxesEach * team.workers());
  sort_into_tasks<T>(job, layout, team, [&](const std::vector<BrickTask>& tasks) {
    const Int64 total = tasks.size() * groups;
    for (Int64 first = 0; first < total; first += boxes.size()) {
      const Int64 count = std::min<Int64>(boxes.size(), total - first);
      team.run(count, [&](Int64 i, int worker) {
        const Int64 number = first + i, first_channel = number % groups * layout.channels;
        pushers.get(worker, job, layout).collect(tasks[number / groups], first_channel, boxes[i]);
      });
      // Boxes overlap, so the threads now share the source by slabs. Each sample gets its boxes in
      // the tasks' order, and its sum rounds alike for any number of threads.
      team.run(divide_up(length, slab), [&](Int64 number, int) {
        for (Int64 i = 0; i < count; ++i)
          boxes[i].add_to_source(number * slab, (number + 1) * slab);
      });
    }
  });
}

template void push_by_bricks(const SampleJob<float>&, Team&);
template void push_by_bricks(const SampleJob<double>&, Team&);

}  // namespace gh::cpu
