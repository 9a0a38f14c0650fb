// HermiteSpline, one thread per point.
#include "../core/rectilinear.h"
#include "launch.cuh"

namespace gh::cuda {

// `Terms` and `Series` bound the sizes of every axis. `Cells` is the multiplicity if all windows
// have two nodes of that multiplicity and no derivative is asked for, and otherwise 0.
template <class T, int D, int Terms, int Series, int Cells, bool Gradient>
struct EvaluateSpline {
  struct Parameters {
    SplineJob<T, D> job;
    Int64 shape[1];  // the number of points
    Tiles<Int64, 1> tiles;
  };

  static GH_INLINE void run(const Parameters& p) {
    for_each_element(p.tiles, p.shape, [&](const Int64*, Int64 number) {
      const FixedShape<D, Cells, Gradient> shape;
      SplinePoint<T, D> point{};
      FixedWeights<T, D, Terms, Series> weights;
      find_spline_point(shape, p.job, number, point);
      evaluate_spline_point<Gradient>(shape, p.job, number, point, weights);
    });
  }
};

}  // namespace gh::cuda
