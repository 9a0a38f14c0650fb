// The CPU's resize_argmax. A cell's *candidates* are the classes that can win in it; see
// core/argmax.h.
//
// A task takes one row of cells along the last axis. It loads the four rows of scores at that row's
// corners, finds each cell's candidates, and interpolates those alone, a vector of outputs at a
// time.
//
// The axes are named z, y and x. resize_argmax finds, at each point of a resized grid, the class
// whose linearly interpolated score is the largest. A *cell* is a box whose corners are
// neighbouring samples of the scores. A *lane* is one element of a SIMD vector, and a *quad* is 128
// bits of one.
#include "argmax.h"

#include <algorithm>
#include <vector>

#include "../rows.h"

namespace gh::cpu {
namespace {

// A task's outputs along each of the two outer axes, and its cells along the last one. With 100
// classes its scores then take 200 KiB.
constexpr int kMostOuterOutputs = 8, kMostCells = 128, kMostRowOutputs = 1024;

// Consecutive outputs of one axis.
struct Span {
  Int64 begin, end;
};

// Cuts an axis's outputs into spans that each have at most so many cells and outputs.
template <class T>
std::vector<Span> spans_of(const ArgmaxAxis<T>& axis, int most_cells, int most_outputs) {
  std::vector<Span> spans;
  for (Int64 begin = 0, end = 0; begin < axis.output_length; begin = end) {
    const Int64 limit = smaller<Int64>(begin + most_outputs, axis.output_length);
    while (end < limit && axis.cells[end] - axis.cells[begin] < most_cells) ++end;
    spans.push_back({begin, end});
  }
  return spans;
}

// The scratch of one thread, and the task that it is doing.
template <class T>
class RowOfCells {
  static constexpr int L = kLanes<T>;
  using V = Vec<T>;
  using Mask = decltype(V{} < V{});
  using Word = std::remove_reference_t<decltype(Mask{}[0])>;  // an integer as wide as T

 public:
  explicit RowOfCells(const ArgmaxJob<T>& job)
      : job_(job),
        words_(divide_up<Int64>(job.classes, kClassesPerWord)),
        pitch_(round_up(smaller<Int64>(job.axes[2].length, kMostCells), L) + L),
        scores_(job.classes * 4 * pitch_),
        greatest_(job.classes * L),
        candidates_(words_ * pitch_),
        winners_(kMostOuterOutputs * kMostOuterOutputs * kMostRowOutputs),
        load_row_(row_loader<T>(job.scores_dtype)) {}

  // Writes the labels of a box of outputs, which lies within one cell along z and along y.
  void run(Span z, Span y, Span x) {
    const Int64* cells = job_.axes[2].cells;
    const Int64 first_cell = cells[x.begin], cell_count = cells[x.end - 1] - first_cell + 1;
    load_scores(job_.axes[0].cells[z.begin], job_.axes[1].cells[y.begin], first_cell, cell_count);
    for (Int64 cell = 0; cell < cell_count; cell += L) find_candidates(cell);
    for (Int64 i = x.begin; i < x.end; i += L) {
      choose(z, y, {i, smaller<Int64>(i + L, x.end)}, first_cell, winners_.data() + i - x.begin);
    }
    store_winners(z, y, x);
  }

 private:
  // Returns a class's loaded scores along x, at one corner. The corners are numbered 2 * (end along
  // z) + (end along y).
  T* row(Int64 klass, int corner) const { return scores_.data() + (klass * 4 + corner) * pitch_; }

  // Loads all classes' scores at the corners of `cell_count` cells along x.
  void load_scores(Int64 cell_z, Int64 cell_y, Int64 first_cell, Int64 cell_count) {
    const auto& [z, y, x] = job_.axes;
    const Int64 samples = smaller<Int64>(cell_count + 1, x.length - first_cell);
    for (Int64 klass = 0; klass < job_.classes; ++klass) {
      for (int corner = 0; corner < 4; ++corner) {
        const Int64 offset = klass * job_.class_stride + first_cell * x.stride +
                             end_of_cell(z, cell_z, corner / 2) * z.stride +
                             end_of_cell(y, cell_y, corner % 2) * y.stride;
        T* to = row(klass, corner);
        load_row_(job_.scores + offset, x.stride, samples, to);
        to[cell_count] = to[samples - 1];  // the last cell of the axis repeats its sample
      }
    }
  }

  // Sets the candidates' bits for the vector of cells that starts at `cell`. A cell's `bar` is the
  // largest of the classes' least corner scores, and `bar_class` is the first class that has it.
  void find_candidates(Int64 cell) {
    const V infinity = broadcast<V>(infinity_of<T>());
    V bar = -infinity;
    Mask bar_class{};
    for (Int64 klass = 0; klass < job_.classes; ++klass) {
      ScoreRange<V> range{infinity, -infinity};
      for (int corner = 0; corner < 8; ++corner) {
        const V score = load<V>(row(klass, corner / 2) + cell + corner % 2);
        range = joined(range, range_of_score(score, infinity));
      }
      store(greatest_.data() + klass * L, range.greatest);
      bar_class = range.least > bar ? broadcast<Mask>(static_cast<Word>(klass)) : bar_class;
      bar = larger(bar, range.least);
    }
    for (Int64 word = 0; word < words_; ++word) {
      const Int64 first = word * kClassesPerWord;
      Mask bits{};
      for (Int64 klass = first; klass < smaller(first + kClassesPerWord, job_.classes); ++klass) {
        const V greatest = load<V>(greatest_.data() + klass * L);
        const Mask wins_ties = bar_class >= static_cast<Word>(klass);
        const Word bit = static_cast<Word>(1u << (klass - first));
        bits |= is_candidate(greatest, bar, wins_ties, infinity) & bit;
      }
      store(candidates_.data() + word * pitch_ + cell, bits);
    }
  }

  // Finds the winners of up to one vector of outputs along x, in every row of the task.
  // `first_cell` is the first loaded cell, and `winners` is where the first row's results go.
  void choose(Span z, Span y, Span x, Int64 first_cell, Word* winners) {
    int places[L];
    V fractions;
    for (int lane = 0; lane < L; ++lane) {
      const Int64 i = smaller<Int64>(x.begin + lane, x.end - 1);
      places[lane] = static_cast<int>(job_.axes[2].cells[i] - first_cell);
      fractions[lane] = job_.axes[2].fractions[i];
    }
    const bool are_nearby = places[L - 1] - places[0] < L;
    // Returns a loaded row of scores, interpolated at each lane's output.
    const auto along_x = [&](const T* scores) {
      const auto pick = [&](const T* from) {
        return are_nearby ? gather_nearby(from, places, places[0]) : gather(from, places);
      };
      return interpolate_linearly(pick(scores), pick(scores + 1), fractions);
    };

    V best[kMostOuterOutputs * kMostOuterOutputs];
    bool is_first = true;
    for_each_candidate(places, [&](Int64 klass) {
      V corners[4];
      for (int corner = 0; corner < 4; ++corner) corners[corner] = along_x(row(klass, corner));
      const Mask number = broadcast<Mask>(static_cast<Word>(klass));
      for (Int64 j = y.begin; j < y.end; ++j) {
        const V along_y = broadcast<V>(job_.axes[1].fractions[j]);
        const V near = interpolate_linearly(corners[0], corners[1], along_y);
        const V far = interpolate_linearly(corners[2], corners[3], along_y);
        for (Int64 k = z.begin; k < z.end; ++k) {
          const V score = interpolate_linearly(near, far, broadcast<V>(job_.axes[0].fractions[k]));
          const Int64 slot = slot_of(k - z.begin, j - y.begin);
          Word* winner = winners + slot * kMostRowOutputs;
          if (is_first) {
            best[slot] = score;
            store(winner, number);
          } else {
            const Mask leads = takes_lead(score, best[slot]);
            best[slot] = leads ? score : best[slot];
            store(winner, leads ? number : load<Mask>(winner));
          }
        }
      }
      is_first = false;
    });
  }

  // Visits the candidates of any of the lanes' cells, in ascending order. `places` has each lane's
  // cell, counted from the first loaded one.
  template <class Visit>
  GH_INLINE void for_each_candidate(const int* places, Visit visit) const {
    for (Int64 word = 0; word < words_; ++word) {
      const Word* of_cells = candidates_.data() + word * pitch_;
      unsigned bits = 0;
      for (int lane = 0; lane < L; ++lane) bits |= static_cast<unsigned>(of_cells[places[lane]]);
      for (; bits; bits &= bits - 1) visit(word * kClassesPerWord + __builtin_ctz(bits));
    }
  }

  // Returns the number of the task's output row that is k along z and j along y.
  static Int64 slot_of(Int64 k, Int64 j) { return k * kMostOuterOutputs + j; }

  // Copies the task's winning classes to the output, in its integer type.
  void store_winners(Span z, Span y, Span x) const {
    const auto& axes = job_.axes;
    for (Int64 k = z.begin; k < z.end; ++k) {
      for (Int64 j = y.begin; j < y.end; ++j) {
        const Word* from = winners_.data() + slot_of(k - z.begin, j - y.begin) * kMostRowOutputs;
        char* to = job_.output + k * axes[0].output_stride + j * axes[1].output_stride +
                   x.begin * axes[2].output_stride;
        const auto narrow = [&](auto* labels) { std::copy(from, from + x.end - x.begin, labels); };
        if (job_.output_dtype == kUInt8) narrow(reinterpret_cast<unsigned char*>(to));
        if (job_.output_dtype == kUInt16) narrow(reinterpret_cast<unsigned short*>(to));
        if (job_.output_dtype == kUInt32) narrow(reinterpret_cast<unsigned*>(to));
      }
    }
  }

  const ArgmaxJob<T>& job_;
  const Int64 words_, pitch_;
  Scratch<T> scores_;         // [class][corner][sample along x]
  Scratch<T> greatest_;       // [class][lane], of the vector of cells at hand
  Scratch<Word> candidates_;  // [word][cell]
  Scratch<Word> winners_;     // [slot][output along x]
  const LoadRow<T> load_row_;
};

}  // namespace

// Writes the number of the winning class to each element of the job's output.
template <class T>
void resize_argmax(const ArgmaxJob<T>& job, Team& team) {
  const std::vector<Span> z = spans_of(job.axes[0], 1, kMostOuterOutputs),
                          y = spans_of(job.axes[1], 1, kMostOuterOutputs),
                          x = spans_of(job.axes[2], kMostCells, kMostRowOutputs);
  const Int64 per_row = static_cast<Int64>(x.size()),
              per_plane = per_row * static_cast<Int64>(y.size());
  PerWorker<RowOfCells<T>> rows(team);
  // Neighbouring rows of cells share scores, so one thread takes several in turn.
  constexpr Int64 kTasksInTurn = 16;
  const Int64 tasks = per_plane * static_cast<Int64>(z.size());
  team.run(divide_up(tasks, kTasksInTurn), [&](Int64 number, int worker) {
    const Int64 first = number * kTasksInTurn;
    for (Int64 task = first; task < smaller(first + kTasksInTurn, tasks); ++task) {
      rows.get(worker, job)
          .run(z[task / per_plane], y[task % per_plane / per_row], x[task % per_row]);
    }
  });
}

template void resize_argmax(const ArgmaxJob<float>&, Team&);
template void resize_argmax(const ArgmaxJob<double>&, Team&);

}  // namespace gh::cpu
