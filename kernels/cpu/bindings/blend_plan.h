// Checks a BlendPlan of _backends/plans.py, and turns it into the kernels' job. The CPU runs that
// job. A GPU's plans go through the same checks, in host.cpp.
//
// The kernel makes a video frame between two others, from *guesses* at the motion (core/blend.h). A
// *plan* is the Python object that describes one call of a kernel, and a *job* is the same as a C++
// struct. A failed check raises ValueError.
#pragma once

#include <limits>

#include "../../core/blend.h"
#include "record.h"

namespace gh::cpu {

// Calls `use` with the plan's job, unless there is nothing to write.
template <class Use>
void with_blend_job(Record& plan, Use use) {
  const ReadView& fields = plan.array("fields");
  const WriteView& output = plan.writable("output");
  if (output.size() == 0) return;
  // Returns a length as an int, after checking that sums of two such lengths fit one.
  const auto narrow = [](Int64 length) {
    require(length >= 1 && length <= std::numeric_limits<int>::max() / 2, "an axis",
            "is empty or too long");
    return static_cast<int>(length);
  };
  with_real_type(fields.dtype(), [&](auto real) {
    using T = decltype(real);
    BlendJob<T> job;
    job.output = output.data();
    job.output_dtype = output.dtype();
    job.height = narrow(output.shape(0));
    job.width = narrow(output.shape(1));
    job.channels = narrow(output.shape(2));
    output.require_shape({job.height, job.width, job.channels});
    output.require_c_order();

    job.fields = fields.elements<T>();
    // A field is a plane of numbers, on a grid that may be coarser than the frames. A guess has 6:
    // for each frame, the displacement along y and x, and a weight. One last field marks captions
    // and the like, for all guesses.
    job.guesses = narrow(fields.shape(0) / 6);
    job.field_height = narrow(fields.shape(1));
    job.field_width = narrow(fields.shape(2));
    fields.require_shape({6 * job.guesses + 1, job.field_height, job.field_width});

    const T** frame = job.frames;
    for (const char* name : {"earlier", "later"}) {
      const ReadView& padded = plan.array(name);
      padded.require_shape(
          {job.channels, job.height + 2 * kFramePadding, job.width + 2 * kFramePadding});
      *frame++ = padded.elements<T>();
    }
    // This is 1 at the pixels that are equal in both frames, and 0 elsewhere.
    const ReadView& stillness = plan.array("stillness");
    stillness.require_shape({job.height, job.width});
    job.stillness = stillness.elements<T>();
    use(job);
  });
}

}  // namespace gh::cpu
