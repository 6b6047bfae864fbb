/* A plugin for qemu-user 7.2 that counts the guest's instructions, where another process can read
 * them while it runs: in the file $COUNTER_FOLDER/<process id>, as one uint64 for each thread.
 * Debian ships no header for the plugin interface, so its few functions are declared here.
 */
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

enum { MOST_THREADS = 512 };
typedef struct translation translation;

size_t qemu_plugin_tb_n_insns(const translation *);
void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t, void (*)(uint64_t, translation *));
void qemu_plugin_register_vcpu_tb_exec_cb(translation *, void (*)(unsigned, void *), int, void *);

int qemu_plugin_version = 1;
static uint64_t *counts;

static void on_execution(unsigned thread, void *instructions)
{
    counts[thread % MOST_THREADS] += (uintptr_t)instructions;
}

static void on_translation(uint64_t plugin, translation *code)
{
    qemu_plugin_register_vcpu_tb_exec_cb(code, on_execution, 0, (void *)qemu_plugin_tb_n_insns(code));
}

int qemu_plugin_install(uint64_t plugin, const void *info, int argc, char **argv)
{
    char path[4096];
    size_t size = MOST_THREADS * sizeof *counts;
    snprintf(path, sizeof path, "%s/%d", getenv("COUNTER_FOLDER"), getpid());
    int file = open(path, O_RDWR | O_CREAT, 0600);
    if (file < 0 || ftruncate(file, size))
        return 1;
    counts = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
    qemu_plugin_register_vcpu_tb_trans_cb(plugin, on_translation);
    return counts == MAP_FAILED;
}
