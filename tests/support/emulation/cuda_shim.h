// What NVRTC provides, for the host compiler, and a loop over the launch grid.
#pragma once

#include <stdlib.h>
#include <ucontext.h>

#define __CUDACC_RTC__ 1
#define __global__
#define __device__
#define __forceinline__ inline
#define __noinline__
#define __launch_bounds__(...)
#define __shared__ static
#define memcpy __builtin_memcpy
#define __ffs __builtin_ffs
#define floorf __builtin_floorf
#define floor __builtin_floor

static struct {
  unsigned x;
} threadIdx, blockIdx, blockDim, gridDim;

#ifdef EMULATION_COUNTS
#include "counters.h"
#define GH_MARK(number) emulation::mark(number)
#else
#define GH_MARK(number)
#endif
#define GH_DYNAMIC_SHARED(name) char* const name = emulation::dynamic_shared

static const char* fault;

template <class T>
static const T* checked(const T* address) {
  if (reinterpret_cast<unsigned long>(address) % sizeof(T)) fault = "misaligned address";
  return address;
}

// The compiler may not split these into smaller accesses, which would be counted one by one.
template <class Quad>
__attribute__((noinline)) static void copy_quad(Quad* to, const Quad* from) {
  typedef char Bytes __attribute__((vector_size(16), aligned(1), may_alias));
  *reinterpret_cast<Bytes*>(to) = *reinterpret_cast<const Bytes*>(from);
}

struct float4 {
  float x, y, z, w;
  void operator=(const float4& other) { copy_quad((float4*)checked(this), &other); }
};

struct double2 {
  double x, y;
  void operator=(const double2& other) { copy_quad((double2*)checked(this), &other); }
};

template <class T>
static T __ldg(const T* address) {
  if constexpr (sizeof(T) < 16) return *checked(address);
  T quad;
  copy_quad(&quad, checked(address));
  return quad;
}

// Threads run one at a time.
template <class T, class Value>
static T atomicAdd(T* address, Value value) {
  const T old = *checked(address);
  *address = old + static_cast<T>(value);
  return old;
}

template <class T>
static void atomicMin(T* address, T value) {
  if (value < *address) *address = value;
}

template <class T>
static void atomicMax(T* address, T value) {
  if (value > *address) *address = value;
}

inline float __fmul_rn(float a, float b) { return a * b; }
inline long long __double2ll_rn(double x) { return __builtin_llrint(x); }
inline double __dmul_rn(double a, double b) { return a * b; }

inline double __longlong_as_double(long long bits) {
  double value;
  memcpy(&value, &bits, sizeof(value));
  return value;
}

// Barriers: each thread of a block is a coroutine that runs until its next __syncthreads().
namespace emulation {

constexpr unsigned kMostThreads = 1024, kStackBytes = 64 << 10;
static int waiting_at[kMostThreads];  // the line of a barrier, or 0 once the thread has returned
static void (*thread_body)();
static char* dynamic_shared;
static void** arguments;

// swapcontext asks the operating system each time, so the builtins do all switches but the first.
// The sanitizers cannot follow those.
struct Context {
  ucontext_t full;
  void* registers[5];
  bool started;
};
static Context scheduler, contexts[kMostThreads];

__attribute__((noinline)) static void jump_to(Context& to) {
  if (to.started) __builtin_longjmp(to.registers, 1);
  setcontext(&to.full);
}

__attribute__((noinline)) static void switch_context(Context& from, Context& to) {
#if defined(__SANITIZE_ADDRESS__) && !defined(EMULATION_COUNTS)
  swapcontext(&from.full, &to.full);
#else
  from.started = true;
  if (!__builtin_setjmp(from.registers)) jump_to(to);
#endif
}

static void wait_at(int line) {
  waiting_at[threadIdx.x] = line;
  switch_context(contexts[threadIdx.x], scheduler);
}

static void run_thread() {
  thread_body();
  GH_MARK(0);
}

static void create_threads(unsigned threads) {
  static char stacks[kMostThreads][kStackBytes];
  for (unsigned t = 0; t < threads; ++t) {
    contexts[t].started = false;
    getcontext(&contexts[t].full);
    contexts[t].full.uc_stack = {stacks[t], 0, kStackBytes};
    const auto serve_each_block = [] {
      for (;; wait_at(0)) run_thread();
    };
    makecontext(&contexts[t].full, serve_each_block, 0);
  }
}

static void run_block_with_barriers(unsigned threads, bool backward) {
  do {
    for (unsigned i = 0; i < threads; ++i) {
      threadIdx.x = backward ? threads - 1 - i : i;
      switch_context(scheduler, contexts[threadIdx.x]);
    }
    for (unsigned t = 1; t < threads; ++t) {
      if (waiting_at[t] != waiting_at[0]) fault = "the threads of a block diverge at a barrier";
    }
  } while (waiting_at[0] && !fault);
}

// Threads go forward in some blocks and backward in others, so that neither order can be relied on.
static const char* run_grid(void (*body)(), unsigned blocks, unsigned threads,
                            unsigned shared_bytes, bool barriers) {
  constexpr unsigned kGuardBytes = 1024;
  static unsigned created = 0;
  if (barriers && (fault || created < threads)) create_threads(created = threads);
  fault = nullptr;
  thread_body = body;
  gridDim.x = blocks, blockDim.x = threads;
  dynamic_shared = static_cast<char*>(malloc(shared_bytes + kGuardBytes));
  for (blockIdx.x = 0; blockIdx.x < blocks && !fault; ++blockIdx.x) {
    const bool backward = blockIdx.x % 2;
    __builtin_memset(dynamic_shared, 0x7e, shared_bytes + kGuardBytes);  // huge, and finite
    if (barriers) run_block_with_barriers(threads, backward);
    for (unsigned i = 0; i < threads && !barriers; ++i) {
      threadIdx.x = backward ? threads - 1 - i : i;
      run_thread();
    }
    for (unsigned i = 0; i < kGuardBytes && shared_bytes; ++i) {
      if (dynamic_shared[shared_bytes + i] != 0x7e) fault = "a write beyond the shared memory";
    }
  }
  free(dynamic_shared);
  return fault;
}

template <int Skipped, class First, class... Rest>
struct TypeAt : TypeAt<Skipped - 1, Rest...> {};
template <class First, class... Rest>
struct TypeAt<0, First, Rest...> {
  using Type = First;
};

// Calls a kernel with the launch's arguments.
template <int Done = 0, class... Wanted, class... Given>
static void call(void (*kernel)(Wanted...), Given&... given) {
  if constexpr (Done == sizeof...(Wanted)) {
    kernel(given...);
  } else {
    using Next = typename TypeAt<Done, Wanted...>::Type;
    call<Done + 1>(kernel, given..., *static_cast<Next*>(arguments[Done]));
  }
}

template <class... Wanted>
static int list_sizes(void (*)(Wanted...), int* sizes) {
  ((*sizes++ = sizeof(Wanted)), ...);
  return sizeof...(Wanted);
}

// A member's kind, in NumPy's letters. Pointers are the only unsigned members.
template <class T>
constexpr char kKind = T(0.5) != T(0) ? 'f' : 'i';
template <class T>
constexpr char kKind<T*> = 'u';

template <class T>
constexpr char kind_of(const T*) {
  return kKind<T>;
}

}  // namespace emulation

#define __syncthreads() emulation::wait_at(__LINE__)
