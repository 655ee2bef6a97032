from napari_histeq.batch.cli import main

if __name__ == "__main__":
    main()
