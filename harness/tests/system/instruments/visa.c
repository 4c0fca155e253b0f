/* A VISA library with a meter on GPIB and one on USB, written from VPP-4.3 and VPP-4.3.2.
 * It appends what is done to the file $VISA_LOG, and gives a reply in pieces of at most 48 bytes. */

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef int32_t ViStatus;
typedef uint32_t ViSession;

#define VI_SUCCESS_TERM_CHAR 0x3FFF0005
#define VI_SUCCESS_MAX_CNT 0x3FFF0006
#define VI_ERROR_INV_OBJECT ((ViStatus)0xBFFF000E)
#define VI_ERROR_RSRC_LOCKED ((ViStatus)0xBFFF000F)
#define VI_ERROR_RSRC_NFOUND ((ViStatus)0xBFFF0011)
#define VI_ERROR_TMO ((ViStatus)0xBFFF0015)
#define VI_ERROR_NSUP_ATTR ((ViStatus)0xBFFF001D)
#define VI_ATTR_TERMCHAR 0x3FFF0018
#define VI_ATTR_TMO_VALUE 0x3FFF001A
#define VI_ATTR_TERMCHAR_EN 0x3FFF0038
#define VI_EXCLUSIVE_LOCK 1
#define VI_IO_IN_BUF_DISCARD 64

enum { MANAGER = 7, LIST, METER, PIECE = 48 };

static const char *const names[] = {"GPIB0::5::INSTR", "USB0::0x1AB1::0x09C4::DM3R1::INSTR", "USB0::0x1AB1::0x09C4::DM3R2::INSTR"};
static char reply[1024];
static size_t length, given, listed;
static int terminator = '\n', stops;

static void tell(const char *what, const char *text) {
    FILE *log = fopen(getenv("VISA_LOG"), "a");
    fprintf(log, "%s %s\n", what, text);
    fclose(log);
}

ViStatus viOpenDefaultRM(ViSession *manager) { return *manager = MANAGER, 0; }

ViStatus viOpen(ViSession manager, const char *name, uint32_t mode, uint32_t timeout, ViSession *session) {
    if (manager != MANAGER) return VI_ERROR_INV_OBJECT;
    if (getenv("VISA_LOCKED")) return VI_ERROR_RSRC_LOCKED;
    for (size_t at = 0; at < 3; at++)
        if (!strcmp(name, names[at])) return tell(mode == VI_EXCLUSIVE_LOCK ? "lock" : "open", name), *session = METER, 0;
    return VI_ERROR_RSRC_NFOUND;
}

ViStatus viClose(ViSession session) {
    if (session == METER) tell("close", "");
    return 0;
}

ViStatus viClear(ViSession session) { return tell("clear", ""), length = given = 0; }

ViStatus viFlush(ViSession session, uint16_t mask) {
    if (mask == VI_IO_IN_BUF_DISCARD) length = given = 0;
    return 0;
}

ViStatus viSetAttribute(ViSession session, uint32_t attribute, uintptr_t value) {
    if (session != METER) return VI_ERROR_INV_OBJECT;
    if (attribute == VI_ATTR_TERMCHAR) terminator = value;
    else if (attribute == VI_ATTR_TERMCHAR_EN) stops = value;
    else if (attribute != VI_ATTR_TMO_VALUE) return VI_ERROR_NSUP_ATTR;
    return 0;
}

ViStatus viWrite(ViSession session, const char *bytes, uint32_t count, uint32_t *written) {
    char command[512] = {0};
    if (session != METER || count < 1 || count > 500 || bytes[count - 1] != '\n') return VI_ERROR_INV_OBJECT;
    memcpy(command, bytes, count - 1);
    tell("write", command);
    const char *answer = !strcmp(command, "*IDN?")        ? "Loopback,Meter,17,1.0"
                         : !strcmp(command, "MEAS:VOLT?") ? "+3.30E+00"
                         : !strncmp(command, "ECHO? ", 6) ? command + 6
                                                          : NULL;
    /* As on a serial port, what was not read stays in front of the next reply. */
    if (answer) length += sprintf(reply + length, "%s\n%s", answer, getenv("VISA_CHATTY") ? "0\n" : "");
    return *written = count, 0;
}

/* Like an old instrument, it marks no end: only the terminator ends a read. */
ViStatus viRead(ViSession session, char *bytes, uint32_t room, uint32_t *count) {
    for (*count = 0; *count < room && *count < PIECE;) {
        if (given == length) return VI_ERROR_TMO;
        if ((bytes[(*count)++] = reply[given++]) == terminator && stops) return VI_SUCCESS_TERM_CHAR;
    }
    return VI_SUCCESS_MAX_CNT;
}

ViStatus viFindNext(ViSession list, char *name) {
    if (list != LIST || listed == 3) return VI_ERROR_RSRC_NFOUND;
    return strcpy(name, names[listed++]), 0;
}

ViStatus viFindRsrc(ViSession manager, const char *pattern, ViSession *list, uint32_t *count, char *name) {
    listed = !strncmp(pattern, "USB", 3);
    return *list = LIST, *count = 3 - listed, viFindNext(LIST, name);
}

ViStatus viStatusDesc(ViSession session, ViStatus status, char *words) {
    return strcpy(words, status == VI_ERROR_RSRC_LOCKED ? "The resource is locked." : "No such resource."), 0;
}
