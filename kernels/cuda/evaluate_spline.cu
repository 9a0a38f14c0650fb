// The kernel that evaluates a HermiteSpline, with one thread for each point. core/rectilinear.h has
// the arithmetic, and _backends/cuda/backend.py launches it.
//
// `Series` is the length of the weights' Taylor series, and `Gradient` asks for all first
// derivatives. A HermiteSpline interpolates given values and derivatives on an uneven grid. A
// *window* is the nodes that one polynomial piece passes through, and its *terms* are their data. A
// *node* is a sample's place on the grid.
#include "../core/rectilinear.h"
#include "launch.cuh"

namespace gh::cuda {

// A thread's weights in device memory. The driver reserves a stack frame for every thread that
// the GPU can hold, so large ones cost gigabytes.
template <class T>
struct WeightsInMemory {
  double* series;
  T* weights;  // [axis][value, slope][term]
  int terms;

  // These return a term's weight on axis `a`, that weight's derivative, and scratch memory for the
  // Taylor series from which both are found.
  GH_INLINE T& value(int a, int term) { return weights[2 * a * terms + term]; }
  GH_INLINE T& slope(int a, int term) { return weights[(2 * a + 1) * terms + term]; }
  GH_INLINE double* scratch() { return series; }
};

// `Terms` and `Series` bound the sizes of every axis, or are 0 for weights in memory. `Cells` is
// the multiplicity if all windows have two nodes of that multiplicity and no derivative is asked
// for, and otherwise 0. The multiplicity is the number of values and derivatives at a node.
template <class T, int D, int Terms, int Series, int Cells, bool Gradient>
struct EvaluateSpline {
  struct Parameters {
    SplineJob<T, D> job;
    Int64 shape[1];  // the number of points
    Tiles<Int64, 1> tiles;
    double* scratch;  // for each thread: 3 * series, and then 2 * D * terms
    int terms, series;
  };

  // Writes the spline's value or gradient at this thread's points, in all channels.
  static GH_INLINE void run(const Parameters& p) {
    for_each_element(p.tiles, p.shape, [&](const Int64*, Int64 number) {
      const FixedShape<D, Cells, Gradient> shape;
      SplinePoint<T, D> point{};
      find_spline_point(shape, p.job, number, point);
      if constexpr (Terms > 0) {
        FixedWeights<T, D, Terms, Series> weights;
        evaluate_spline_point<Gradient>(shape, p.job, number, point, weights);
      } else {
        const Int64 thread = Int64{blockIdx.x} * kBlockThreads + threadIdx.x;
        double* own = p.scratch + thread * (3 * p.series + 2 * D * p.terms);
        WeightsInMemory<T> weights{own, reinterpret_cast<T*>(own + 3 * p.series), p.terms};
        evaluate_spline_point<Gradient>(shape, p.job, number, point, weights);
      }
    });
  }
};

}  // namespace gh::cuda
