/* A worn SD card under the journal. Preload it. The file $DISK_CONTROL holds how many seconds a sync takes, and
   whether writes work (0), hang (1), find the disk full (2) or fail when synced (3). Both are read again while a call waits. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct control { double sync_seconds; int writes; };

static struct control control(void) {
  struct control found = {0, 0};
  FILE *file = fopen(getenv("DISK_CONTROL"), "r");
  if (file && fscanf(file, "%lf %d", &found.sync_seconds, &found.writes) != 2) found.writes = 0;
  if (file) fclose(file);
  return found;
}

static int slowly(const char *name, int fd) {
  for (double waited = 0; waited < control().sync_seconds; waited += 0.01) usleep(10000);
  if (control().writes == 3) return errno = EIO, -1;
  return ((int (*)(int))dlsym(RTLD_NEXT, name))(fd);
}

int fsync(int fd) { return slowly("fsync", fd); }
int fdatasync(int fd) { return slowly("fdatasync", fd); }

static int is_journal(int fd) {
  char link[64], path[4096] = "";
  snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
  return readlink(link, path, sizeof path - 1) > 0 && strstr(path, "/journal.sqlite3");
}

/* The journal writes with this alone. */
ssize_t pwrite64(int fd, const void *data, size_t size, off64_t offset) {
  if (control().writes && is_journal(fd)) {
    while (control().writes == 1) usleep(10000);
    if (control().writes == 2) return errno = ENOSPC, -1;
  }
  return ((ssize_t (*)(int, const void *, size_t, off64_t))dlsym(RTLD_NEXT, "pwrite64"))(fd, data, size, offset);
}
