// The kernel that *pushes* a batch (applies the transpose of sampling) straight to the source. A
// thread takes one point at a time, and adds its values to its *taps*, the elements around it.
// _backends/cuda/push.py launches it for few points, and for bases without derivatives.
//
// A *batch* is many source arrays, its *samples*, each with positions of its own. Those come from a
// *field* (an array of coordinates) or from an affine matrix. K holds constants: the number of
// axes, the *multiplicity* (how many numbers a sample has on one axis: its value and its
// derivatives), the *terms* (how many such numbers are weighted and summed on one axis to
// interpolate a point), and the radius of the derivative filters. `nu` is the order of the
// derivative, on each axis, that is taken in place of the interpolant. P is the float type of the
// positions, and without `Derivative` all of `nu` is 0. With `Exact`, sums are kept as integers, so
// that their order does not change them.
#include "batch_job.cuh"

namespace gh::cuda {

template <class T, class P, class Index, class K, int OutputAxes, bool Exact, bool Derivative>
struct PushByTaps {
  struct Parameters {
    BatchJob<T, Index, K::ndim, OutputAxes> work;
    PushTarget<T> target;  // the source
  };

  // Adds this thread's points to the source, in all channels. The job's output holds their values.
  static GH_INLINE void run(const Parameters& p) {
    const auto& job = p.work.job;
    for_each_tile(p.work.batch.count * p.work.tiles.total, [&](Index number) {
      BatchPoint<T, P, Index, K, OutputAxes, Derivative> point(p.work, number);
      if (point.flat < 0 || !point.locate(p.work)) return;
      T weights[K::ndim][K::terms];
      point.template set_weights<0>(p.work, weights);
      const double per_unit = p.target.template per_unit<Exact>();
      auto weights_of = [&](int a) { return weights[a]; };
      auto add = [&](const char* address, T share) {
        T* sum = reinterpret_cast<T*>(const_cast<char*>(address));
        if (sum) p.target.template add<Exact>(sum, share, per_unit);
      };
      const char* value = job.output.data + point.value_offset(p.work);
      const char* channel = job.source.data + point.sample * p.work.batch.source_stride;
      GH_NO_UNROLL
      for (Index c = 0; c < job.source.channels; ++c) {
        for_each_tap<0, K::ndim>(K{}, job, point.place.cell, weights_of, channel,
                                 *reinterpret_cast<const T*>(value), add);
        value += job.output.channel_stride;
        channel += job.source.channel_stride;
      }
    });
  }
};

}  // namespace gh::cuda
