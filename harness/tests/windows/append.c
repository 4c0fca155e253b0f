/* Adds its input to a file. Wine's own `findstr` and `more` do not read theirs. */

#include <stdio.h>

int main(int count, char **arguments) {
    FILE *file = count == 2 ? fopen(arguments[1], "a") : NULL;
    for (int byte; file && (byte = getchar()) != EOF;) fputc(byte, file);
    return !file || fclose(file);
}
