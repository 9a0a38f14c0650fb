// A *team* is the threads of one call: the caller, and helpers from the pool for each of its loops.
// Every CPU kernel takes one, and runs its parallel loops through it.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <thread>
#include <vector>

#include "../core/scalar.h"

namespace gh::cpu {

// When one task ran, in seconds of a steady clock. Its loop has a number of its own.
struct TaskTime {
  Int64 loop;
  int workers;
  double start, end;
};

// While this is set, the loops of this thread run on it alone, and add their tasks' times here.
// bench/cores.py works out from them what more cores could gain.
inline thread_local std::vector<TaskTime>* recorded_tasks = nullptr;

class Team {
 public:
  // `check_signals` runs on the calling thread now and then, and throws to stop the work.
  Team(int workers, void (*check_signals)()) : workers_(workers), check_signals_(check_signals) {}

  // Returns a team of so many threads, for a task of `outer` that runs loops of its own.
  static Team within(Team& outer, int workers) { return Team(outer, workers); }

  int workers() const { return workers_; }

  // Calls `task(number, worker)` for each number below `count`, and rethrows the first exception.
  // `worker` is the number of the thread that runs the task, and is less than workers().
  void run(Int64 count, const std::function<void(Int64, int)>& task);

  // Calls `task(begin, end)` on pieces of [0, count), sized by the cost of one item.
  void run_ranges(Int64 count, double cycles_each, const std::function<void(Int64, Int64)>& task);

  // Throws if the work is to stop. Long tasks call it.
  void checkpoint();

 private:
  Team(Team& outer, int workers) : workers_(workers), check_signals_(nullptr), outer_(&outer) {}

  // Does the work of `run` on this thread alone, and adds the times to `recorded_tasks`.
  void run_and_record(Int64 count, const std::function<void(Int64, int)>& task);

  using Clock = std::chrono::steady_clock;
  static constexpr std::chrono::milliseconds kSignalInterval{50};

  const int workers_;
  void (*check_signals_)();
  Team* outer_ = nullptr;
  std::atomic<bool> stopping_{false};
  std::thread::id caller_ = std::this_thread::get_id();
  Clock::time_point last_check_ = Clock::now();
};

// Builds each worker's scratch on its own thread, when it first has work.
template <class Worker>
class PerWorker {
 public:
  explicit PerWorker(const Team& team) : workers_(team.workers()) {}

  // Returns this worker's object, which is made from `arguments` on the first call.
  template <class... Arguments>
  Worker& get(int worker, Arguments&&... arguments) {
    if (!workers_[worker]) workers_[worker] = std::make_unique<Worker>(arguments...);
    return *workers_[worker];
  }

 private:
  std::vector<std::unique_ptr<Worker>> workers_;
};

}  // namespace gh::cpu
