// The process's one pool of threads, which help with the kernels' parallel loops. A loop posts an
// *invitation* (pool.h): a function to call, and a number of *places* for helpers. Idle threads
// take those places.
#include "pool.h"

#include <algorithm>
#include <condition_variable>
#include <list>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

#include "tuning.h"

#ifndef _WIN32
#include <pthread.h>
#endif

namespace gh::cpu {
namespace {

// Spins for a moment, and returns whether the condition came true. The next loop of a call follows
// sooner than a sleeping thread wakes.
template <class Condition>
bool comes_soon(Condition has_come) {
  using Clock = std::chrono::steady_clock;
  const auto end = Clock::now() + std::chrono::microseconds(tuning::kSpinMicroseconds);
  while (!has_come()) {
    if (Clock::now() > end) return false;
  }
  return true;
}

}  // namespace

// The threads, and the invitations that still have places.
class Pool {
 public:
  // Returns the pool. It is never destroyed, so a thread that outlives the interpreter finds it
  // whole.
  static Pool& instance() { return *instance_; }

  // Opens an invitation to the threads, and starts more if too few are idle.
  void offer(Invitation& invitation) {
    {
      const std::lock_guard lock(mutex_);
      open_.push_back(&invitation);
      open_places_ += invitation.places_;
      while (idle_ < open_places_ && start_thread()) ++idle_;
    }
    has_work_.notify_one();
  }

  // Closes the places of an invitation that no thread has taken.
  void withdraw(Invitation& invitation) {
    const std::lock_guard lock(mutex_);
    open_places_ -= invitation.places_ - invitation.arrived_;
    open_.erase(std::remove(open_.begin(), open_.end(), &invitation), open_.end());
  }

  // Waits for an invitation's helpers to finish. Returns false if `longest` passes first.
  bool wait_for(const Invitation& invitation, std::chrono::milliseconds longest) {
    const auto is_done = [&] { return invitation.working_ == 0; };
    if (comes_soon(is_done)) return true;
    std::unique_lock lock(mutex_);
    return has_left_.wait_for(lock, longest, is_done);
  }

 private:
  using Threads = std::list<std::thread>;

  // Starts one thread. Returns false if the system has no more to give; those that there are then
  // do all the work.
  bool start_thread() {
    Threads one;
    try {
      one.emplace_back();
      one.front() = std::thread([this, self = one.begin()] { serve(self); });
    } catch (const std::exception&) {
      return false;
    }
    running_.splice(running_.end(), one);
    return true;
  }

  // Runs on each thread: helps with one invitation after another, until a fork ends it.
  // `self` is this thread's entry in `running_`.
  void serve(Threads::iterator self) {
    std::unique_lock lock(mutex_);
    while (true) {
      has_work_.wait(lock, [&] { return !open_.empty() || forks_ > 0; });
      if (forks_ > 0) break;
      help_with(*open_.front(), lock);
      lock.unlock();
      comes_soon([&] { return open_places_ > 0; });
      lock.lock();
    }
    --idle_;
    ended_.splice(ended_.end(), running_, self);
    has_left_.notify_all();
  }

  // Takes a place in an invitation and does its work, with the mutex released meanwhile.
  void help_with(Invitation& invitation, std::unique_lock<std::mutex>& lock) {
    const int worker = ++invitation.arrived_;
    if (worker == invitation.places_) open_.erase(open_.begin());
    ++invitation.working_;
    --idle_;
    // Each helper wakes two more, so that a hundred are up after seven rounds.
    const int to_wake = std::min(--open_places_, 2);
    lock.unlock();
    for (int i = 0; i < to_wake; ++i) has_work_.notify_one();
    std::fesetenv(&invitation.arithmetic_);
    invitation.work_(worker);
    lock.lock();
    ++idle_;
    if (--invitation.working_ == 0)
      has_left_.notify_all();  // its owner may destroy it from here on
  }

  // Python warns of a fork in a process that has threads, so the idle ones end. The mutex stays
  // locked until the fork is over.
  void prepare_for_fork() {
    std::unique_lock lock(mutex_);
    ++forks_;
    has_work_.notify_all();
    has_left_.wait(lock, [&] { return idle_ == 0; });
    for (std::thread& thread : ended_) thread.join();
    ended_.clear();
    --forks_;
    lock.release();
  }

  // Creates the pool, and registers the handlers that give a forked child a new one.
  static Pool* first_pool() {
#ifndef _WIN32
    pthread_atfork([] { instance_->prepare_for_fork(); }, [] { instance_->mutex_.unlock(); },
                   [] { instance_ = new Pool; });
#endif
    return new Pool;
  }

  static Pool* instance_;
  std::mutex mutex_;
  std::condition_variable has_work_, has_left_;
  std::vector<Invitation*> open_;
  std::atomic<int> open_places_{0};  // read without the mutex while a thread looks for work
  int idle_ = 0, forks_ = 0;
  Threads running_, ended_;
};

Pool* Pool::instance_ = Pool::first_pool();

// Asks up to `helpers` threads to call `work` once each, with the caller's floating-point settings.
// Each passes its own number to `work`, counting from 1.
Invitation::Invitation(int helpers, const std::function<void(int)>& work)
    : work_(work), places_(helpers) {
  std::fegetenv(&arithmetic_);
  Pool::instance().offer(*this);
}

// Lets no further helper start.
void Invitation::withdraw() { Pool::instance().withdraw(*this); }

// Returns true once all helpers that started have finished, or false after `longest`.
bool Invitation::wait_for(std::chrono::milliseconds longest) {
  return Pool::instance().wait_for(*this, longest);
}

}  // namespace gh::cpu
