// Shares a loop's tasks among the calling thread and its helpers, as team.h describes. Each thread
// takes the next task from a common counter, and the first exception stops them all.
//
// A *team* is the threads of one call of a kernel. Its helpers come from the pool, by an
// Invitation.
#include "team.h"

#include <algorithm>
#include <exception>
#include <mutex>

#include "pool.h"
#include "simd.h"
#include "tuning.h"

namespace gh::cpu {
namespace {

// Thrown to end a task, after another task has failed.
struct Stopped {};

}  // namespace

// Throws if another task has failed. On the calling thread it also looks for signals such as Ctrl-C
// now and then, and throws what their handlers raise.
void Team::checkpoint() {
  if (stopping_.load(std::memory_order_relaxed)) throw Stopped{};
  // A team within another team's task leaves the signals to that one.
  if (outer_) return outer_->checkpoint();
  if (std::this_thread::get_id() != caller_ || Clock::now() - last_check_ < kSignalInterval) return;
  check_signals_();
  last_check_ = Clock::now();
}

// Calls `task(number, worker)` for each number below `count`, and rethrows the first exception.
// Worker 0 is the calling thread.
void Team::run(Int64 count, const std::function<void(Int64, int)>& task) {
  if (workers_ == 1 || count <= 1) {
    for (Int64 number = 0; number < count; ++number) {
      checkpoint();
      task(number, 0);
    }
    return;
  }
  if (recorded_tasks) return run_and_record(count, task);

  std::atomic<Int64> next{0};
  std::mutex mutex;
  std::exception_ptr failure;
  // Calls `action`. If it throws, this keeps the first exception and stops the other threads.
  const auto guarded = [&](auto action) {
    try {
      action();
    } catch (...) {
      // Those that are stopped by this failure come later, and do not replace it.
      const std::lock_guard lock(mutex);
      if (!failure) failure = std::current_exception();
      stopping_ = true;
    }
  };
  // Runs tasks as thread number `worker` until none is left.
  const std::function<void(int)> work = [&](int worker) {
    guarded([&] {
      for (Int64 number; (number = next++) < count;) {
        checkpoint();
        task(number, worker);
      }
    });
  };
  Invitation invitation(static_cast<int>(std::min<Int64>(workers_, count)) - 1, work);
  work(0);
  invitation.withdraw();
  while (!invitation.wait_for(kSignalInterval)) guarded([&] { checkpoint(); });
  if (failure) std::rethrow_exception(failure);
}

// Runs a loop on this thread alone, and adds the time of each task to recorded_tasks.
void Team::run_and_record(Int64 count, const std::function<void(Int64, int)>& task) {
  static std::atomic<Int64> loops{0};
  // Returns the time in seconds.
  const auto now = [] {
    return std::chrono::duration<double>(Clock::now().time_since_epoch()).count();
  };
  for (Int64 number = 0, loop = loops++; number < count; ++number) {
    const double start = now();
    task(number, 0);
    recorded_tasks->push_back({loop, workers_, start, now()});
  }
}

// Calls `task(begin, end)` on pieces of [0, count). `cycles_each`, the rough cost of one item,
// sizes them.
void Team::run_ranges(Int64 count, double cycles_each,
                      const std::function<void(Int64, Int64)>& task) {
  const Int64 size = static_cast<Int64>(tuning::kTaskCycles / std::max(cycles_each, 1.0)) + 1;
  run(divide_up(count, size),
      [&](Int64 number, int) { task(number * size, std::min(count, (number + 1) * size)); });
}

}  // namespace gh::cpu
