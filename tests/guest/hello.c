/* Prints a greeting. With -DLIBRARY this file builds a shared library instead, and with -DUSER a
 * program that prints that library's greeting. */
#include <stdio.h>

#ifdef LIBRARY
const char *greeting(void) { return "hello from a library"; }
#elif defined(USER)
const char *greeting(void);
int main(void) { return puts(greeting()) < 0; }
#else
int main(void) { return puts("hello") < 0; }
#endif
