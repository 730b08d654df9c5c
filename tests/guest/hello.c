/* The smallest useful program, and with -DLIBRARY or -DUSER a library and a program that needs it. */
#include <stdio.h>

#ifdef LIBRARY
const char *greeting(void) { return "hello from a library"; }
#elif defined(USER)
const char *greeting(void);
int main(void) { return puts(greeting()) < 0; }
#else
int main(void) { return puts("hello") < 0; }
#endif
