/* Commands on files. Those that change any run only in a guest. */
static int changes(char **a) {
    if (IS("write")) put(MUST(open(a[1], O_WRONLY | O_CREAT | O_TRUNC, 0644)), a[2], strlen(a[2]));
    else if (IS("fill")) noise(MUST(open(a[1], O_WRONLY | O_CREAT, 0644)), NUMBER(2), 1, 1 << 16);
    else if (IS("append")) { /* PATH TEXT: twice, with a flush between */
        int fd = MUST(open(a[1], O_WRONLY | O_CREAT | O_APPEND, 0644));
        put(fd, a[2], strlen(a[2])), MUST(fsync(fd)), put(fd, a[2], strlen(a[2])), MUST(close(fd));
    } else if (IS("map")) { /* PATH TEXT: over the file's start */
        int fd = MUST(open(a[1], O_RDWR));
        memcpy((char *)MUST(mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0)), a[2], strlen(a[2]));
    } else if (IS("mkdir")) MUST(mkdir(a[1], 0755));
    else if (IS("symlink")) MUST(symlink(a[1], a[2]));
    else if (IS("rename")) MUST(rename(a[1], a[2]));
    else if (IS("remove")) MUST(remove(a[1]));
    else if (IS("chmod")) MUST(chmod(a[1], NUMBER(2)));
    else if (IS("create")) MUST(open(a[1], O_WRONLY | O_CREAT, (mode_t)NUMBER(2)));
    else if (IS("mknod")) MUST(mknod(a[1], S_IFCHR | 0666, makedev(1, 3)));
    else if (IS("mount")) mkdir(a[3], 0755), MUST(mount(a[2], a[3], a[1], 0, a[4])); /* TYPE SOURCE TARGET OPTIONS */
    else if (IS("remount-writable")) MUST(mount("", a[1], "", MS_REMOUNT, ""));
    else if (IS("unlinked")) {
        int fd = MUST(open("/tmp/unlinked", O_RDWR | O_CREAT, 0600));
        MUST(unlink("/tmp/unlinked")), MUST(fstat(fd, &(struct stat){0})), MUST(ftruncate(fd, 4096));
        *(char *)MUST(mmap(NULL, 4096, PROT_WRITE, MAP_SHARED, fd, 0)) = 1;
    } else if (IS("devices")) {
        int terminal = MUST(posix_openpt(O_RDWR | O_NOCTTY));
        MUST(unlockpt(terminal)), MUST(open(ptsname(terminal), O_RDWR | O_NOCTTY));
        put(MUST(open("/dev/stdout", O_WRONLY)), "a", 1), put(MUST(open("/dev/fd/1", O_WRONLY)), "b", 1);
        MUST(ftruncate(MUST(shm_open("/probe", O_RDWR | O_CREAT, 0600)), 4096));
    } else return 0;
    return 1;
}

static int files(char **a) {
    const char *changing = " write fill append map mkdir symlink rename remove chmod create mknod mount remount-writable unlinked devices ";
    snprintf(buffer, 100, " %s ", a[0]);
    if (strstr(changing, buffer)) return only_in_guest(), changes(a);
    if (IS("read")) copy(MUST(open(a[1], O_RDONLY)), 1);
    else if (IS("head")) put(1, buffer, MUST(read(MUST(open(a[1], O_RDONLY)), buffer, NUMBER(2))));
    else if (IS("readlink")) put(1, buffer, MUST(readlink(a[1], buffer, sizeof buffer))), puts("");
    else if (IS("exists")) puts(access(a[1], F_OK) == 0 ? "yes" : "no");
    else if (IS("list")) {
        struct dirent **names;
        for (int i = 0, count = MUST(scandir(a[1], &names, NULL, alphasort)); i < count; i++)
            if (strcmp(names[i]->d_name, ".") && strcmp(names[i]->d_name, "..")) puts(names[i]->d_name);
    } else return 0;
    return 1;
}
