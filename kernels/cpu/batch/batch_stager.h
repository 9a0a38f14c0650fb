// The base class that push.cpp and slopes.cpp share. To *stage* points is to gather a few hundred
// that fall in one brick (a box of the source) into dense arrays. This adds their values, and the
// weights of their terms.
//
// A *batch* is many sources with positions of their own (core/batch.h). Its *values* are the job's
// output array, which holds the incoming gradient. A *push* computes from it the gradient by the
// source, and a *slope* the gradient by the positions. A *run* is consecutive output points, and a
// *fraction* is a point's place within its cell. Along one axis, a point is a weighted sum of its
// *terms*: the values and derivatives at the nodes (sample places) around it. `nu` is the order of
// the derivative, on each axis, that is taken in place of the interpolant. A *rate* is the
// derivative of a position in source samples by the coordinate that the caller gave.
#pragma once

#include "../constants.h"
#include "../rows.h"
#include "../sample/brick_tasks.h"
#include "../sample/point_stager.h"
#include "batch.h"

namespace gh::cpu {

// Adds to PointStager the reading of values, the weights, and the chain rule.
template <class T>
class BatchStager : public PointStager<T> {
 protected:
  using Stager = PointStager<T>;
  using Stager::layout_, Stager::corner_, Stager::first_channel_, Stager::channels_,
      Stager::points_, Stager::destinations_, Stager::destination_count_;
  using typename Stager::Precision;
  static constexpr int kCapacity = StagedPoints<T>::kCapacity;

  BatchStager(const SampleJob<T>& job, const BrickLayout& layout)
      : Stager(job, layout), sample_(job), batch_(*job.batch) {}

  // Returns how exactly points must be placed. Linear weights have a kink at each node, so rounding
  // a point into the next cell would change its slope. Derivatives are placed exactly too.
  Precision precision() const {
    return sample_.kind.terms == 2 || batch_.has_derivative() ? Precision::kExact
                                                              : Precision::kFloat;
  }

  // Calls `visit(first staged number, first point, length)` for each run of the staged points.
  template <class Visit>
  GH_INLINE void for_each_destination(Visit visit) const {
    for (int d = 0, at = 0; d < destination_count_; at += destinations_[d++].length) {
      visit(at, destinations_[d].flat, destinations_[d].length);
    }
  }

  // Returns where point `flat` has its value, in a channel counted from first_channel_.
  T* value_address(int channel, Int64 flat) const {
    const auto& output = sample_.output;
    return reinterpret_cast<T*>(output.data + (first_channel_ + channel) * output.channel_stride +
                                flat * output.stride);
  }

  // Reads the staged points' values into points_.values, each times its factor from the chain rule.
  void read_values() {
    const Int64 step = sample_.output.stride / Int64{sizeof(T)};
    for (int c = 0; c < channels_; ++c) {
      for_each_destination([&](int at, Int64 flat, int length) {
        T* to = points_.values[c] + at;
        const T* from = value_address(c, flat);
        if (step == 1) {
          return copy_bytes(reinterpret_cast<char*>(to), reinterpret_cast<const char*>(from),
                            length * Int64{sizeof(T)});
        }
        for (int i = 0; i < length; ++i) to[i] = from[i * step];
      });
      apply_rates(points_.values[c]);
    }
  }

  // Multiplies staged values by their positions' rates, once for each derivative in `nu`.
  void apply_rates(T* values) const {
    for (int a = 0; a < layout_.ndim; ++a) {
      for (int order = 0; order < batch_.nu[a]; ++order) {
        for_each_destination([&](int at, Int64 flat, int length) {
          for (int i = 0; i < length; ++i) values[at + i] *= sample_.rate(a, flat + i);
        });
      }
    }
  }

  // Writes the weights of axis a's terms as [term][point], differentiated by the fraction `more`
  // times beyond the batch's own derivative.
  void set_weights(int a, int more, T (&weights)[kMaxTerms][kCapacity]) const {
    const int terms = sample_.kind.terms, nu = batch_.nu[a] + more;
    for (int k = 0; k < terms; ++k) {
      T polynomial[kMaxTerms] = {};
      for (int p = nu; p < terms; ++p) {
        polynomial[p - nu] = derivative_coefficient(sample_.basis, k, p, nu);
      }
      for (int i = 0; i < points_.count; i += kLanes<T>) {
        const auto t = load<Vec<T>>(points_.fractions[a] + i);
        Vec<T> weight = polynomial[3] + t * (polynomial[4] + t * polynomial[5]);
        for (int p = 2; p >= 0; --p) weight = weight * t + polynomial[p];
        store(weights[k] + i, weight);
      }
    }
  }

  const SampleJob<T>& sample_;
  const CpuBatch<T>& batch_;
};

// Calls `action(ndim, terms)` with Constants for images and volumes at orders 1 and 3, and returns
// whether it did.
template <class Action>
bool with_common_kind(Kind kind, Action action) {
  if ((kind.ndim != 2 && kind.ndim != 3) || (kind.terms != 2 && kind.terms != 4)) return false;
  with_constant<2, 3>(kind.ndim, [&](auto ndim) {
    kind.terms == 2 ? action(ndim, Constant<2>{}) : action(ndim, Constant<4>{});
  });
  return true;
}

}  // namespace gh::cpu
