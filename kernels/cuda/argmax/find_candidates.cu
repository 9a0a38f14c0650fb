// The first kernel of resize_argmax, which _backends/cuda/argmax.py launches. For each cell of the
// scores it sets a bit for each *candidate*: a class that can win there (core/argmax.h). The second
// kernel then interpolates only those. Of equal scores, the first class wins.
//
// resize_argmax finds, at each point of a resized grid, the class whose linearly interpolated score
// is the largest. A *cell* is a box whose corners are neighbouring samples of the scores.
#include "corner_scores.cuh"

namespace gh::cuda {

template <class T>
struct FindCandidates {
  struct Parameters {
    ArgmaxJob<T> job;
    unsigned* candidates;   // [group of 32 classes][cell], with a bit for each class
    Int64 shape[3];         // the number of cells along z, y and x
    Tiles<Int64, 3> tiles;  // how that shape is shared among blocks
  };

  // Writes the bits of this thread's cells. Each class has a least score over a cell's corners, and
  // `bar` is the largest of those, first reached by `bar_class`. A class below it cannot win.
  static GH_INLINE void run(const Parameters& p) {
    for_each_element(p.tiles, p.shape, [&](const Int64* cell, Int64 flat) {
      const CornerScores<T> scores(p.job, cell);
      T bar = -infinity_of<T>();
      Int64 bar_class = 0;
      for (Int64 klass = 0; klass < p.job.classes; ++klass) {
        const T least = scores.range(klass).least;
        if (least > bar) bar = least, bar_class = klass;
      }
      unsigned* word = p.candidates + flat;
      for (Int64 first = 0; first < p.job.classes; first += kClassesPerWord) {
        unsigned bits = 0;
        for (int bit = 0; bit < kClassesPerWord && first + bit < p.job.classes; ++bit) {
          const T greatest = scores.range(first + bit).greatest;
          const bool wins_ties = first + bit <= bar_class;
          if (is_candidate(greatest, bar, wins_ties, infinity_of<T>())) bits |= 1u << bit;
        }
        *word = bits;
        word += p.shape[0] * p.shape[1] * p.shape[2];
      }
    });
  }
};

}  // namespace gh::cuda
