#include "team.h"

#include <algorithm>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <vector>

#include "simd.h"
#include "tuning.h"

namespace gh::cpu {
namespace {

struct Stopped {};

}  // namespace

void Team::limit_scratch(Int64 bytes_per_worker) {
  const Int64 fitting = tuning::kTeamScratchBytes / std::max<Int64>(bytes_per_worker, 1);
  workers_ = static_cast<int>(std::min<Int64>(workers_, std::max<Int64>(fitting, 2)));
}

void Team::checkpoint() {
  if (outer_) return outer_->checkpoint();
  if (stopping_.load(std::memory_order_relaxed)) throw Stopped{};
  if (std::this_thread::get_id() != caller_ || Clock::now() - last_check_ < kSignalInterval) return;
  check_signals_();
  last_check_ = Clock::now();
}

void Team::run(Int64 count, const std::function<void(Int64, int)>& task) {
  if (workers_ == 1 || count == 1) {
    for (Int64 number = 0; number < count; ++number) {
      checkpoint();
      task(number, 0);
    }
    return;
  }
  std::atomic<Int64> next{0};
  std::mutex mutex;
  std::condition_variable finished;
  std::exception_ptr failure;
  std::size_t helpers_done = 0;

  const auto guarded = [&](auto action) {
    try {
      action();
    } catch (const Stopped&) {
      // Whoever raised the flag has recorded why.
    } catch (...) {
      const std::lock_guard lock(mutex);
      if (!failure) failure = std::current_exception();
      stopping_ = true;
    }
  };
  const auto work = [&](int worker) {
    guarded([&] {
      for (Int64 number; (number = next++) < count;) {
        checkpoint();
        task(number, worker);
      }
    });
  };

  std::vector<std::thread> helpers;
  const int size = static_cast<int>(std::min<Int64>(workers_, count));
  helpers.reserve(std::max(size - 1, 0));
  try {
    for (int worker = 1; worker < size; ++worker) {
      helpers.emplace_back([&, worker] {
        work(worker);
        const std::lock_guard lock(mutex);
        ++helpers_done;
        finished.notify_one();
      });
    }
  } catch (const std::system_error&) {
    // The system has no more threads to give: those that started do all the work.
  }
  work(0);
  while (true) {
    std::unique_lock lock(mutex);
    if (finished.wait_for(lock, kSignalInterval, [&] { return helpers_done == helpers.size(); })) {
      break;
    }
    lock.unlock();
    guarded([&] { checkpoint(); });
  }
  for (std::thread& helper : helpers) helper.join();
  if (failure) std::rethrow_exception(failure);
}

void Team::run_ranges(Int64 count, double cycles_each,
                      const std::function<void(Int64, Int64)>& task) {
  const Int64 size = static_cast<Int64>(tuning::kTaskCycles / std::max(cycles_each, 1.0)) + 1;
  run(divide_up(count, size),
      [&](Int64 number, int) { task(number * size, std::min(count, (number + 1) * size)); });
}

}  // namespace gh::cpu
