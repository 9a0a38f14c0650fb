// Running a kernel without Python's lock, which it takes only now and then to look for signals such
// as Ctrl-C. kernels.cpp starts every kernel this way.
#pragma once

#include <chrono>
#include <exception>
#include <thread>

#include "../team.h"
#include "array_view.h"

namespace gh::cpu {

// What this thread gave up with the lock.
inline thread_local PyThreadState* released_state = nullptr;

// Takes the lock back. Python ends a daemon thread that asks for the lock during its exit, by
// unwinding its stack. Through C++ that would abort the process, so the thread sleeps instead, as
// it does from Python 3.14 on.
inline void take_gil() {
  struct SleepIfUnwound {
    bool has_lock = false;
    ~SleepIfUnwound() {
      while (!has_lock) std::this_thread::sleep_for(std::chrono::hours(1));
    }
  } guard;
  PyEval_RestoreThread(released_state);
  guard.has_lock = true;
}

// Runs Python's signal handlers, and throws what they raise.
inline void check_signals() {
  take_gil();
  std::exception_ptr raised;
  if (PyErr_CheckSignals() != 0) raised = std::make_exception_ptr(nb::python_error());
  released_state = PyEval_SaveThread();
  if (raised) std::rethrow_exception(raised);
}

// Returns `work(team)`, run without the lock on a team of so many threads.
template <class Work>
auto with_team(int workers, Work work) {
  require(workers >= 1, "workers", "are too few");
  struct Released {
    Released() { released_state = PyEval_SaveThread(); }
    // Without `noexcept`, the unwinding gets as far as the guard above.
    ~Released() noexcept(false) { take_gil(); }
  } released;
  Team team(workers, check_signals);
  return work(team);
}

}  // namespace gh::cpu
