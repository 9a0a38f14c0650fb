// The second kernel of resize_argmax, which _backends/cuda/argmax.py launches. For each output it
// writes the best of its cell's *candidates*: the classes that find_candidates.cu has marked as
// able to win there. Every cell has at least one.
//
// resize_argmax finds, at each point of a resized grid, the class whose linearly interpolated score
// is the largest. A *cell* is a box whose corners are neighbouring samples of the scores.
#include "corner_scores.cuh"

namespace gh::cuda {

template <class T>
struct ChooseClass {
  struct Parameters {
    ArgmaxJob<T> job;
    const unsigned* candidates;  // [group of 32 classes][cell], with a bit for each class
    Int64 shape[3];              // of the output
    Tiles<Int64, 3> tiles;       // how that shape is shared among blocks
  };

  // Writes the number of the winning class to this thread's outputs.
  static GH_INLINE void run(const Parameters& p) {
    for_each_element(p.tiles, p.shape, [&](const Int64* index, Int64) {
      Int64 cell[3], cell_number = 0, cell_count = 1, to = 0;
      T fractions[3];
      GH_UNROLL
      for (int a = 0; a < 3; ++a) {
        const ArgmaxAxis<T>& axis = p.job.axes[a];
        cell[a] = axis.cells[index[a]];
        fractions[a] = axis.fractions[index[a]];
        cell_number = cell_number * axis.length + cell[a];
        cell_count *= axis.length;
        to += index[a] * axis.output_stride;
      }
      const Int64 winner =
          best_class(p, CornerScores<T>(p.job, cell), fractions, cell_number, cell_count);
      char* label = p.job.output + to;
      if (p.job.output_dtype == kUInt8) store_as<unsigned char>(label, winner);
      if (p.job.output_dtype == kUInt16) store_as<unsigned short>(label, winner);
      if (p.job.output_dtype == kUInt32) store_as<unsigned>(label, winner);
    });
  }

  // Returns the candidate of a cell whose score is the largest at `fractions`, the point's place in
  // the cell along (z, y, x). The cell is number `cell_number` of `cell_count`, in C order. Its
  // candidates are the set bits of its words, with one bit for each class. As in NumPy's
  // argmax, the first of equal scores wins, and so does the first NaN.
  static GH_INLINE Int64 best_class(const Parameters& p, const CornerScores<T>& scores,
                                    const T* fractions, Int64 cell_number, Int64 cell_count) {
    Int64 winner = -1;
    T best = 0;
    const unsigned* word = p.candidates + cell_number;
    for (Int64 first = 0; first < p.job.classes; first += kClassesPerWord, word += cell_count) {
      for (unsigned bits = *word; bits; bits &= bits - 1) {
        const Int64 klass = first + __ffs(static_cast<int>(bits)) - 1;
        const T score = interpolated(scores, klass, fractions);
        if (winner < 0 || takes_lead(score, best)) best = score, winner = klass;
      }
    }
    return winner;
  }

  // Returns a class's score, interpolated along x, then y, then z, as on the CPU.
  static GH_INLINE T interpolated(const CornerScores<T>& scores, Int64 klass, const T* fractions) {
    T rows[4];
    GH_UNROLL
    for (int row = 0; row < 4; ++row) {
      rows[row] = interpolate_linearly(scores.at(klass, 2 * row), scores.at(klass, 2 * row + 1),
                                       fractions[2]);
    }
    return interpolate_linearly(interpolate_linearly(rows[0], rows[1], fractions[1]),
                                interpolate_linearly(rows[2], rows[3], fractions[1]), fractions[0]);
  }

  // Stores a class's number as the integer type `Label`.
  template <class Label>
  static GH_INLINE void store_as(char* to, Int64 klass) {
    *reinterpret_cast<Label*>(to) = static_cast<Label>(klass);
  }
};

}  // namespace gh::cuda
