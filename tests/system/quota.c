// A disk quota for a process, where the kernel has none: a write that would take the files in
// QUOTA_DIR past QUOTA_BYTES fails with EDQUOT, while the file system reports ample room.
#define _GNU_SOURCE
#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static long used(const char *folder) {
    long total = 0;
    struct stat file;
    DIR *entries = opendir(folder);
    for (struct dirent *entry; (entry = readdir(entries));) {
        if (fstatat(dirfd(entries), entry->d_name, &file, 0) == 0) total += file.st_size;
    }
    closedir(entries);
    return total;
}

static int is_over(int fd, long end) {
    char link[64], path[4096] = {0};
    struct stat file;
    const char *folder = getenv("QUOTA_DIR");
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    if (readlink(link, path, sizeof path - 1) < 0 || strncmp(path, folder, strlen(folder))) return 0;
    if (fstat(fd, &file) || end <= file.st_size) return 0;
    return used(folder) + end - file.st_size > atol(getenv("QUOTA_BYTES"));
}

ssize_t pwrite64(int fd, const void *bytes, size_t count, off64_t offset) {
    if (is_over(fd, offset + count)) return errno = EDQUOT, -1;
    return syscall(SYS_pwrite64, fd, bytes, count, offset);
}

ssize_t pwrite(int fd, const void *bytes, size_t count, off_t offset) {
    return pwrite64(fd, bytes, count, offset);
}

ssize_t write(int fd, const void *bytes, size_t count) {
    if (is_over(fd, lseek(fd, 0, SEEK_CUR) + count)) return errno = EDQUOT, -1;
    return syscall(SYS_write, fd, bytes, count);
}
