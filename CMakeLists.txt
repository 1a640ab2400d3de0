cmake_minimum_required(VERSION 3.16)
project(gr-polarlattice LANGUAGES NONE)
include(CTest)

# GNU Radio belongs to one Python, which is often not the first on PATH.
if(NOT PYTHON_EXECUTABLE)
    find_program(PYTHON_ON_PATH python3)
    foreach(candidate IN ITEMS "${PYTHON_ON_PATH}" /usr/bin/python3)
        execute_process(COMMAND "${candidate}" -c "from gnuradio import gr"
            RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
        if(failed STREQUAL "0")
            set(PYTHON_EXECUTABLE "${candidate}" CACHE FILEPATH "The Python with GNU Radio" FORCE)
            break()
        endif()
    endforeach()
endif()
if(NOT PYTHON_EXECUTABLE)
    message(FATAL_ERROR "No Python here has GNU Radio. Install it (Debian: apt install gnuradio), "
        "or pass -DPYTHON_EXECUTABLE=<its Python>.")
endif()

execute_process(
    COMMAND "${PYTHON_EXECUTABLE}" "${PROJECT_SOURCE_DIR}/cmake/inspect_python.py"
        "${CMAKE_INSTALL_PREFIX}"
    OUTPUT_VARIABLE findings OUTPUT_STRIP_TRAILING_WHITESPACE RESULT_VARIABLE failed)
if(NOT failed STREQUAL "0")
    message(FATAL_ERROR "${PYTHON_EXECUTABLE} does not run: ${failed}")
endif()
list(POP_FRONT findings python_path python_dir searched missing)
if(GR_PYTHON_DIR)
    set(python_dir "${GR_PYTHON_DIR}")
endif()
get_filename_component(full_python_dir "${python_dir}" ABSOLUTE BASE_DIR "${CMAKE_INSTALL_PREFIX}")
message(STATUS "Installing for ${python_path} into ${full_python_dir}")
if(NOT searched)
    message(STATUS "Your own scripts will need that folder on PYTHONPATH")
endif()
if(missing)
    message(WARNING "Before use, install these Python packages: ${missing} "
        "(Debian: apt install python3-<name>)")
endif()

file(RELATIVE_PATH python_dir_from_bin "${CMAKE_INSTALL_PREFIX}/bin" "${full_python_dir}")
configure_file(cmake/gr-polarlattice.in bin/gr-polarlattice @ONLY)
configure_file(cmake/uninstall.cmake.in uninstall.cmake @ONLY)

install(DIRECTORY python/polarlattice DESTINATION "${python_dir}/gnuradio"
    PATTERN __pycache__ EXCLUDE)
install(PROGRAMS "${PROJECT_BINARY_DIR}/bin/gr-polarlattice" DESTINATION bin)
install(DIRECTORY grc/ DESTINATION share/gnuradio/grc/blocks FILES_MATCHING PATTERN "*.yml")
install(DIRECTORY examples/ DESTINATION share/gnuradio/examples/polarlattice
    FILES_MATCHING PATTERN "*.grc" PATTERN __pycache__ EXCLUDE)

add_custom_target(uninstall COMMAND "${CMAKE_COMMAND}" -P "${PROJECT_BINARY_DIR}/uninstall.cmake")

file(GLOB_RECURSE test_files CONFIGURE_DEPENDS tests/test_*.py)
foreach(test_file IN LISTS test_files)
    get_filename_component(name "${test_file}" NAME_WE)
    add_test(NAME "${name}" COMMAND "${PROJECT_SOURCE_DIR}/gr-polarlattice" test "${test_file}")
endforeach()
