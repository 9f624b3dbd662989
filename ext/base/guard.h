/* Reading a mapped file beyond its end raises SIGBUS, and `cp` cuts a file before it fills it. In a
   guarded range the page becomes one of zeros instead, and the process goes on. */
#include <signal.h>

#include "machine.h"

#define MAX_GUARDED 4096

typedef struct {
    uint64_t start, end; /* The end is set last, and cleared first. */
    uint64_t was_cut;
} GuardedRange;

static GuardedRange guarded[MAX_GUARDED];
static struct sigaction former_action;
static uintptr_t system_page;

static void on_bus_error(int number, siginfo_t *info, void *context) {
    uintptr_t address = (uintptr_t)info->si_addr;
    for (GuardedRange *range = guarded; range < guarded + MAX_GUARDED; range++) {
        if (address >= load_shared(&range->end) || address < range->start) continue;
        store_shared(&range->was_cut, 1);
        void *page = (void *)(address / system_page * system_page);
        int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED;
        if (mmap(page, system_page, PROT_READ | PROT_WRITE, flags, -1, 0) != MAP_FAILED) return;
    }
    sigaction(SIGBUS, &former_action, NULL);
    raise(SIGBUS);
}

/* NULL if there are too many. The GIL is its lock. */
static GuardedRange *guard_range(const uint8_t *start, size_t size) {
    if (!system_page) {
        struct sigaction action = {.sa_sigaction = on_bus_error, .sa_flags = SA_SIGINFO};
        system_page = sysconf(_SC_PAGESIZE);
        sigaction(SIGBUS, &action, &former_action);
    }
    for (GuardedRange *range = guarded; range < guarded + MAX_GUARDED; range++) {
        if (range->end) continue;
        range->start = (uintptr_t)start;
        range->was_cut = 0;
        store_shared(&range->end, range->start + size);
        return range;
    }
    return NULL;
}
