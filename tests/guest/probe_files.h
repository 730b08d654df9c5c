/* The probe's file commands. Commands that modify the file system run only in a guest. */

/* Appends `text` to a file twice, with an fsync between the writes. */
static void append_twice(const char *path, const char *text) {
    int fd = MUST(open(path, O_WRONLY | O_CREAT | O_APPEND, 0644));
    put_text(fd, text);
    MUST(fsync(fd));
    put_text(fd, text);
    MUST(close(fd));
}

static char *map_first_page(int fd) {
    return (char *)MUST(mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0));
}

static void use_unlinked_file(void) {
    struct stat status;
    int fd = MUST(open("/tmp/unlinked", O_RDWR | O_CREAT, 0600));
    MUST(unlink("/tmp/unlinked"));
    MUST(fstat(fd, &status));
    MUST(ftruncate(fd, 4096));
    map_first_page(fd)[0] = 1;
}

static void use_devices(void) {
    int terminal = MUST(posix_openpt(O_RDWR | O_NOCTTY));
    MUST(unlockpt(terminal));
    MUST(open(ptsname(terminal), O_RDWR | O_NOCTTY));
    put_text(MUST(open("/dev/stdout", O_WRONLY)), "a");
    put_text(MUST(open("/dev/fd/1", O_WRONLY)), "b");
    MUST(ftruncate(MUST(shm_open("/probe", O_RDWR | O_CREAT, 0600)), 4096));
}

static void mount_on_new_directory(char *type, char *source, char *target, char *options) {
    mkdir(target, 0755);
    MUST(mount(source, target, type, 0, options));
}

static void print_link(const char *path) {
    put(1, buffer, MUST(readlink(path, buffer, sizeof buffer)));
    puts("");
}

static void list(const char *directory) {
    struct dirent **items;
    int count = MUST(scandir(directory, &items, NULL, alphasort));
    for (int i = 0; i < count; i++) {
        const char *name = items[i]->d_name;
        if (strcmp(name, ".") != 0 && strcmp(name, "..") != 0) puts(name);
    }
}

static int file_command(char **a) {
    if (IS("read")) copy(MUST(open(a[1], O_RDONLY)), 1);
    else if (IS("head")) put(1, buffer, MUST(read(MUST(open(a[1], O_RDONLY)), buffer, NUMBER(2))));
    else if (IS("readlink")) print_link(a[1]);
    else if (IS("exists")) puts(access(a[1], F_OK) == 0 ? "yes" : "no");
    else if (IS("list")) list(a[1]);
    else if (GUEST("write")) put_text(MUST(open(a[1], O_WRONLY | O_CREAT | O_TRUNC, 0644)), a[2]);
    else if (GUEST("fill")) noise(MUST(open(a[1], O_WRONLY | O_CREAT, 0644)), NUMBER(2), 1, 65536);
    else if (GUEST("append")) append_twice(a[1], a[2]);
    else if (GUEST("map")) memcpy(map_first_page(MUST(open(a[1], O_RDWR))), a[2], strlen(a[2]));
    else if (GUEST("mkdir")) MUST(mkdir(a[1], 0755));
    else if (GUEST("symlink")) MUST(symlink(a[1], a[2]));
    else if (GUEST("link")) MUST(link(a[1], a[2]));
    else if (GUEST("rename")) MUST(rename(a[1], a[2]));
    else if (GUEST("remove")) MUST(remove(a[1]));
    else if (GUEST("chmod")) MUST(chmod(a[1], NUMBER(2)));
    else if (GUEST("create")) MUST(open(a[1], O_WRONLY | O_CREAT, (mode_t)NUMBER(2)));
    else if (GUEST("mknod")) MUST(mknod(a[1], S_IFCHR | 0666, makedev(1, 3)));
    else if (GUEST("mount")) mount_on_new_directory(a[1], a[2], a[3], a[4]);
    else if (GUEST("remount-writable")) MUST(mount("", a[1], "", MS_REMOUNT, ""));
    else if (GUEST("unlinked")) use_unlinked_file();
    else if (GUEST("devices")) use_devices();
    else return 0;
    return 1;
}
