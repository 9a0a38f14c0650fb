// The first kernel of resize_argmax, which _backends/cuda/argmax.py launches. One thread takes one
// cell of the scores, and sets a bit for each *candidate*: a class that can win there
// (core/argmax.h).
//
// resize_argmax finds, at each point of a resized grid, the class whose linearly interpolated score
// is the largest. A *cell* is the box between neighbouring scores.
#include "corner_scores.cuh"

namespace gh::cuda {

template <class T>
struct FindCandidates {
  struct Parameters {
    ArgmaxJob<T> job;
    unsigned* candidates;  // [word][cell]
    Int64 shape[3];        // of the cells
    Tiles<Int64, 3> tiles;
  };

  // Writes the bits of this thread's cells. `bar` is the largest of all classes' least corners,
  // which a class must reach to win anywhere in the cell.
  static GH_INLINE void run(const Parameters& p) {
    for_each_element(p.tiles, p.shape, [&](const Int64* cell, Int64 flat) {
      const CornerScores<T> scores(p.job, cell);
      T bar = -infinity_of<T>();
      Int64 sets_bar = 0;
      for (Int64 klass = 0; klass < p.job.classes; ++klass) {
        const T least = scores.range(klass).least;
        if (least > bar) bar = least, sets_bar = klass;
      }
      unsigned* word = p.candidates + flat;
      for (Int64 first = 0; first < p.job.classes; first += kClassesPerWord) {
        unsigned bits = 0;
        for (int bit = 0; bit < kClassesPerWord && first + bit < p.job.classes; ++bit) {
          const T greatest = scores.range(first + bit).greatest;
          const bool wins_ties = first + bit <= sets_bar;
          if (is_candidate(greatest, bar, wins_ties, infinity_of<T>())) bits |= 1u << bit;
        }
        *word = bits;
        word += p.shape[0] * p.shape[1] * p.shape[2];
      }
    });
  }
};

}  // namespace gh::cuda
