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

#ifdef __linux__
/* Linux AIO, since Docker's default profile forbids io_uring. A context is for one thread at a
   time, and is kept, because destroying one takes milliseconds. */
static aio_context_t spare_contexts[64];
static int spare_context_count, context_lock;

static inline aio_context_t take_context(void) {
    aio_context_t context = 0;
    spin_lock(&context_lock);
    if (spare_context_count) context = spare_contexts[--spare_context_count];
    spin_unlock(&context_lock);
    return context || !syscall(SYS_io_setup, READS_AT_ONCE, &context) ? context : 0;
}

static inline void return_context(aio_context_t context) {
    spin_lock(&context_lock);
    int has_room = spare_context_count < 64;
    if (has_room) spare_contexts[spare_context_count++] = context;
    spin_unlock(&context_lock);
    if (!has_room) syscall(SYS_io_destroy, context);
}

/* A child inherits no context. */
static inline void forget_contexts(void) { spare_context_count = context_lock = 0; }

/* For files opened for direct I/O. Whatever it leaves undone is for `finish_read`. */
static inline void read_together(DiskRead *reads, int count) {
    struct iocb orders[READS_AT_ONCE], *addresses[READS_AT_ONCE];
    struct io_event events[READS_AT_ONCE];
    aio_context_t context = take_context();
    if (!context) return;
    for (int i = 0; i < count; i++) {
        orders[i] = (struct iocb){.aio_data = i, .aio_lio_opcode = IOCB_CMD_PREAD,
                                  .aio_fildes = reads[i].descriptor,
                                  .aio_buf = (uintptr_t)reads[i].target,
                                  .aio_nbytes = reads[i].size, .aio_offset = reads[i].offset};
        addresses[i] = &orders[i];
    }
    long left = syscall(SYS_io_submit, context, (long)count, addresses);
    while (left > 0) {
        long ended = syscall(SYS_io_getevents, context, left, left, events, NULL);
        if (ended < 0 && errno != EINTR) { /* This waits for them too. */
            syscall(SYS_io_destroy, context);
            return;
        }
        for (long i = 0; i < ended; i++, left--) {
            DiskRead *read = &reads[events[i].data];
            if (events[i].res >= (int64_t)read->needed) read->done = events[i].res;
        }
    }
    return_context(context);
}
#else
static inline void forget_contexts(void) {}
static inline void read_together(DiskRead *reads, int count) {}
#endif

#endif
