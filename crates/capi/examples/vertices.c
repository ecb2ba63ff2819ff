/* Packs the positions and the texture coordinates of a mesh into a vertex buffer of f16. */
#include <halfcast.h>
#include <stddef.h>
#include <stdio.h>

typedef struct { float position[3], normal[3], uv[2]; } vertex;
typedef struct { uint16_t position[3], material, uv[2]; } packed;

int main(void) {
  const vertex mesh[2] = {{{0, 1, 2}, {0, 0, 1}, {0, 0}}, {{-2, 0.5f, 8}, {0, 1, 0}, {1, 0.25f}}};
  packed buffer[2] = {{.material = 7}, {.material = 9}};
  /* An attribute's values, and where it starts in each vertex. */
  const struct { size_t width, from, to; } attributes[2] = {
      {3, offsetof(vertex, position), offsetof(packed, position)},
      {2, offsetof(vertex, uv), offsetof(packed, uv)}};

  for (int i = 0; i < 2; i++) {
    const size_t from = attributes[i].from, to = attributes[i].to;
    const halfcast_rows rows = {attributes[i].width, 2, sizeof(vertex), sizeof(packed)};
    if (halfcast_convert_rows(HALFCAST_FORMAT_F32, (const char *)mesh + from, sizeof mesh - from,
                              HALFCAST_FORMAT_F16, (char *)buffer + to, sizeof buffer - to, rows,
                              NULL, NULL) != HALFCAST_OK)
      return 1;
  }
  printf("%04X %u %04X\n", buffer[1].position[0], buffer[1].material, buffer[1].uv[1]);
  return 0;
}
