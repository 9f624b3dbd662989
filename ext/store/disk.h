/* Explicit reads. None of this needs the GIL. */
#ifndef SEARCHNODE_DISK_H
#define SEARCHNODE_DISK_H

#include <errno.h>
#include <fcntl.h>
#include <sys/uio.h>
#ifdef __linux__
#include <linux/aio_abi.h>
#include <sys/syscall.h>
#endif

#include "machine.h"

#define READS_AT_ONCE 16

typedef struct {
    int descriptor;
    uint64_t offset;
    size_t size;
    uint8_t *target;
    size_t needed; /* of `size`, whose aligned end may lie beyond the file */
    size_t done;
    int error; /* errno, or 0 */
    int is_evicted; /* from the page cache afterwards, for want of direct I/O */
} DiskRead;

static inline void advise(int descriptor, uint64_t offset, size_t size, int is_wanted) {
#ifdef POSIX_FADV_DONTNEED
    posix_fadvise(descriptor, offset, size, is_wanted ? POSIX_FADV_WILLNEED : POSIX_FADV_DONTNEED);
#endif
}

/* Whether the page cache had all of it. A system that cannot tell says no. */
static inline int read_if_cached(DiskRead *read) {
#if defined(RWF_NOWAIT) && defined(SYS_preadv2)
    struct iovec target = {read->target, read->size};
    long size = syscall(SYS_preadv2, read->descriptor, &target, 1, read->offset, 0L, RWF_NOWAIT);
    if (size >= (long)read->needed) read->done = size;
#endif
    return read->done != 0;
}

static inline void finish_read(DiskRead *read) {
    while (read->done < read->needed && !read->error) {
        ssize_t size = pread(read->descriptor, read->target + read->done, read->size - read->done,
                             read->offset + read->done);
        if (size < 0 && errno != EINTR) read->error = errno;
        if (size > 0) read->done += size;
        if (size >= 0 && (size == 0 || size % 512)) return; /* The file ends here. */
    }
}

/* One that came back short is left undone. */
static inline void note_end(DiskRead *read, int64_t size) {
    if (size >= (int64_t)read->needed) read->done = size;
}

typedef struct {
    uint64_t tag;
    int64_t size; /* or an error, negated */
} EndedRead;

#ifdef __linux__
/* Linux AIO, since Docker's default profile forbids io_uring. It is for files that are opened for
   direct I/O. A context of 0 is none. */
static inline uint64_t open_context(int most) {
    aio_context_t context = 0;
    return syscall(SYS_io_setup, most, &context) ? 0 : context;
}

/* It waits for the reads that are under way, and takes milliseconds even without any. */
static inline void close_context(uint64_t context) { syscall(SYS_io_destroy, context); }

/* Up to READS_AT_ONCE, with the tags from `tag` on. Returns how many have started. Each one's end
   goes to the eventfd `signal`, unless that is -1. */
static inline int submit_reads(uint64_t context, DiskRead *reads, int count, uint64_t tag,
                               int signal) {
    struct iocb orders[READS_AT_ONCE], *addresses[READS_AT_ONCE];
    for (int i = 0; i < count; i++) {
        orders[i] = (struct iocb){.aio_data = tag + i, .aio_lio_opcode = IOCB_CMD_PREAD,
                                  .aio_fildes = reads[i].descriptor,
                                  .aio_buf = (uintptr_t)reads[i].target,
                                  .aio_nbytes = reads[i].size, .aio_offset = reads[i].offset,
                                  .aio_flags = signal < 0 ? 0 : IOCB_FLAG_RESFD,
                                  .aio_resfd = signal < 0 ? 0 : signal};
        addresses[i] = &orders[i];
    }
    long started = syscall(SYS_io_submit, context, (long)count, addresses);
    return started < 0 ? 0 : started;
}

/* Up to READS_AT_ONCE. Returns how many, or -1. With `waits` it waits for `most`. */
static inline int ended_reads(uint64_t context, EndedRead *ended, int waits, int most) {
    struct io_event events[READS_AT_ONCE];
    long least = waits ? most : 0;
    long count = syscall(SYS_io_getevents, context, least, (long)most, events, NULL);
    for (long i = 0; i < count; i++) ended[i] = (EndedRead){events[i].data, events[i].res};
    return count < 0 && errno == EINTR ? 0 : count;
}
#else
static inline uint64_t open_context(int most) { return 0; }
static inline void close_context(uint64_t context) {}
static inline int submit_reads(uint64_t c, DiskRead *r, int n, uint64_t t, int s) { return 0; }
static inline int ended_reads(uint64_t c, EndedRead *ended, int waits, int most) { return -1; }
#endif

/* A context is for one thread at a time, and is kept for the next. */
#define MAX_SPARE_CONTEXTS 64
static uint64_t spare_contexts[MAX_SPARE_CONTEXTS];
static int spare_context_count, context_lock;

/* A child inherits none. */
static inline void forget_contexts(void) { spare_context_count = context_lock = 0; }

/* Whatever it leaves undone is for `finish_read`. */
static inline void read_together(DiskRead *reads, int count) {
    EndedRead ended[READS_AT_ONCE];
    spin_lock(&context_lock);
    uint64_t context = spare_context_count ? spare_contexts[--spare_context_count] : 0;
    spin_unlock(&context_lock);
    if (!context && !(context = open_context(READS_AT_ONCE))) return;
    int found = 0, left = submit_reads(context, reads, count, 0, -1);
    for (; left && (found = ended_reads(context, ended, 1, left)) >= 0; left -= found)
        for (int i = 0; i < found; i++) note_end(&reads[ended[i].tag], ended[i].size);
    spin_lock(&context_lock);
    int is_kept = !left && spare_context_count < MAX_SPARE_CONTEXTS;
    if (is_kept) spare_contexts[spare_context_count++] = context;
    spin_unlock(&context_lock);
    if (!is_kept) close_context(context);
}

#endif
