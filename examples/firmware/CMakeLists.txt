# Builds for this machine, or with `--toolchain cortex-m4f.cmake` for QEMU's mps2-an386 board.
cmake_minimum_required(VERSION 3.21)
project(receiver LANGUAGES C)

add_subdirectory(raim) # from: gqrgen generate raim.toml -o raim

set(TARGETS ${CMAKE_CURRENT_SOURCE_DIR}/../../targets)
add_executable(receiver main.c)
target_include_directories(receiver PRIVATE ${TARGETS})
target_link_libraries(receiver PRIVATE raim_selftest)

if(CMAKE_CROSSCOMPILING)
    target_sources(receiver PRIVATE ${TARGETS}/cortex-m/board.c)
    target_compile_definitions(receiver PRIVATE BOARD_MHZ=25u)
    target_link_options(receiver PRIVATE -nostartfiles -T${TARGETS}/link.ld
        LINKER:--defsym=board_rom=0,--defsym=board_ram=0x20000000,--defsym=board_ram_size=0x4000)
    add_custom_target(run DEPENDS receiver VERBATIM COMMAND
        qemu-system-arm -M mps2-an386 -display none -monitor none -serial none -nic none
        -semihosting-config enable=on,target=native -kernel $<TARGET_FILE:receiver>)
else()
    target_sources(receiver PRIVATE ${TARGETS}/host/board.c)
    add_custom_target(run COMMAND receiver)
endif()
